"""A model folder from the files of a Stock Synthesis run."""
