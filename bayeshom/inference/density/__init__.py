"""A model's log-density as a function of one vector, and its check against PyMC."""
