"""Walking a PyTensor graph, and recording it on a tape."""
