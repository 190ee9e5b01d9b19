"""Derivatives of a solution, from its KKT conditions on the active set.

`solution` settles the point and its active set, `system` solves the linearized conditions, and
`sensitivity` and `differentiable` are the two ways in.
"""
