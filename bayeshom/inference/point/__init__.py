"""MAP and Laplace fits, and their errors."""
