"""The short-term forecast, and stochastic projections."""
