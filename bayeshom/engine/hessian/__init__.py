"""The exact sparse Hessian of a tape, and the Laplace approximation that uses it."""
