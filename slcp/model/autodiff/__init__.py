"""Derivatives from JAX or PyTorch. Each module's `adapt` turns a function that is written for its
library into one that takes and returns NumPy arrays, with first and second derivatives."""
