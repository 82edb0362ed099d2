"""A finished fit: its tree of draws or estimates, and their limits."""
