"""What a kind of model declares, and how a definition becomes a PyMC model."""
