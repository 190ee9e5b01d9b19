"""The option `max_step`, as a promise that holds whatever asks for a point.

The methods aim their steps within the limits. Anything else that would exceed them, such as a
correction or a far probe, is told that the model is undefined there, and costs no evaluation.
"""

import hashlib
import math
from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Evaluator, Sparse
from slcp.model.arrays import numbers, real

AIM = 1 - 1e-7  # of the limits: what methods aim for, so that rounding cannot carry them beyond
LEAST_ULPS = 1e3  # a limit must be this many units in the last place of its variable's start


def read_limits(given: Any, x0: Vector) -> Vector:
    if isinstance(given, list | tuple):
        given = [math.inf if limit is None else limit for limit in given]
    limits = real(numbers(given, "option max_step")).ravel()
    if limits.size not in (1, x0.size):
        raise ValueError(
            f"option max_step has {limits.size} entries for {x0.size} variables; "
            "give one for each, or one for all"
        )
    if (bad := np.flatnonzero(~(limits > LEAST_ULPS * np.spacing(abs(x0))))).size:
        name = f"max_step[{bad[0]}]" if limits.size > 1 else "max_step"
        raise ValueError(
            f"option {name} is {limits[bad[0] % limits.size]}; give a positive length that can "
            f"move x[{bad[0]}], or inf for no limit. To fix a variable, make its bounds equal"
        )
    return limits * np.ones(x0.size)


class Confined:
    """Stands in for an `Evaluator`, and passes on to it all that takes no new point.

    A point is allowed if it has been evaluated before, or is within the limits of one of two
    *anchors*: the latest iterate, and the latest point at which a method has linearized.
    """

    def __init__(self, model: Evaluator, limits: Vector) -> None:
        self._model, self._limits, self.max_step = model, limits, AIM * limits
        self.iterate = self.linearized = model.x0
        self._known = {_digest(model.x0)}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def allows(self, x: Vector) -> bool:
        near = ((abs(x - at) <= self._limits).all() for at in (self.iterate, self.linearized))
        return any(near) or _digest(x) in self._known

    def _admits(self, x: Vector) -> bool:
        if allowed := self.allows(x):
            self._known.add(_digest(x))
        return allowed

    def drawn_in(self, x: Vector) -> Vector:
        """x, or else the furthest allowed point on the way to it."""
        if self.allows(x):
            return x
        move = x - self.iterate
        there = self.iterate + move / (abs(move) / self.max_step).max()
        return there.clip(self._model.xl, self._model.xu)

    def admitted(self, x: Vector) -> Vector:
        return self.drawn_in(self._model.admitted(x))

    def values(self, x: Vector) -> tuple[float, Vector]:
        if self._admits(x):
            return self._model.values(x)
        return math.nan, np.full(self._model.m, np.nan)

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        if self._admits(x):
            return self._model.derivatives(x)
        jacobian = self._model.derivatives(self.linearized)[1]  # for its pattern
        return np.full(x.size, np.nan), jacobian._replace(values=jacobian.values * np.nan)

    def lagrangian_gradient(self, x: Vector, weight: float, y: Vector) -> Vector:
        if self._admits(x):
            return self._model.lagrangian_gradient(x, weight, y)
        return np.full(x.size, np.nan)

    answer = Evaluator.answer

    def native(self) -> None:
        """Compiled code would go round the limits."""


def _digest(x: Vector) -> bytes:
    return hashlib.sha1((x + 0.0).tobytes(), usedforsecurity=False).digest()
