"""Sparse matrices on patterns that only grow, and columns that can be probed together."""
