"""Linearly constrained programming on compiled kernels."""
