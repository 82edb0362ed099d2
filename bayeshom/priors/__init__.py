"""Prior files to validated objects to PyMC variables."""
