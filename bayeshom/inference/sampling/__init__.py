"""NUTS: where chains start, how they run, and whether they have converged."""
