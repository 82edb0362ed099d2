"""Machine code: a scan's step with its adjoint by LLVM, and other functions by Numba."""
