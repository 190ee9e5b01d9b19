"""Sparse symmetric factors: a shared symbolic analysis, and pivots in a static order."""
