"""Multifrontal factors with pivots chosen for stability, which tell the inertia."""
