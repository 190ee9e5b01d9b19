"""Sparse LU factors of a basis, with updates."""
