"""Sparse linear algebra kernels: orderings, symmetric factors and LU factors."""
