"""How large a move is natural for each variable, judged from its start and its bounds."""

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Evaluator
from lcp.linalg.dense import irregular
from slcp.model.arrays import EPSILON

SMALL_START = 1e3  # a start below 1 / SMALL_START gives its variable a size below 1
NARROW = 1024 * EPSILON  # a range this small relative to its ends leaves no room to move


def least_sizes(x0: Vector) -> Vector:
    """A variable's size is the larger of this and its absolute value."""
    return np.minimum(1.0, SMALL_START * abs(x0) + (x0 == 0))


def inward_reach(x: Vector, model: Evaluator) -> Vector:
    """An irregular move of about each variable's size, toward its farther bound."""
    up, down = model.xu - x, x - model.xl
    lengths = np.minimum(np.maximum(abs(x), least_sizes(model.x0)), np.maximum(up, down))
    lengths *= 0.75 + irregular(x.size) / 5
    return np.where(up >= down, lengths, -lengths) * (lengths > NARROW * abs(x))
