"""`@kernel` and `@struct`, and all that leans on Numba's internals."""
