"""A small move off a point at which steps have ended."""

import numpy as np

from lcp.compiler.jit import Vector

SIZE = 0.03  # of each variable's size: enough to leave a saddle point


def perturbed(x: Vector, direction: Vector, lower: Vector, upper: Vector) -> Vector:
    """In scaled variables, along a direction whose entries are at most 1. Bounds reflect it."""
    move = SIZE * (abs(x) + 1.0) * direction
    return np.where((x + move < lower) | (x + move > upper), x - move, x + move).clip(lower, upper)
