"""Coordinates in which a sampler moves more easily. They leave the posterior as it is."""
