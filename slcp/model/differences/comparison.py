"""Comparing derivatives with differences.

The variables are split into sets. Each set is tested along one irregular direction, and a set that
fails is halved until single entries remain, so a million variables need few evaluations.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lcp.compiler.jit import Indices, Vector
from lcp.core.evaluator import Evaluator
from lcp.linalg.sparse import multiply
from slcp.model.differences.probe import Output, Probe
from slcp.model.differences.quotients import Differences
from slcp.model.sizes import inward_reach

QUICK_SETS = 4  # sets of variables, when a stalled solve looks for its cause
MARGIN = 20  # the factor allowed on the estimated error of a difference
ENTRY_TOLERANCE = 1e-5  # relative; single precision passes
SUM_TOLERANCE = 2e-7  # of a sum's terms, where one wrong entry must show among many right ones
NEGLIGIBLE = 1e-9  # a slope below this fraction of the change over PERTURBATION counts as zero
PERTURBATION = 0.03  # of each variable's size, to a second point where no term vanishes by symmetry


class Mismatch(NamedTuple):
    row: int | None  # None for the objective
    column: int
    given: float
    estimate: float
    name: str  # of the row
    x: Vector

    def __repr__(self) -> str:
        entry = f"entry {self.column} of the gradient"
        if self.row is not None:
            entry = f"entry [{self.row}, {self.column}] of the Jacobian ({self.name})"
        return f"{entry} is {self.given:.7g}, but differences give {self.estimate:.7g}"


class Comparison:
    """At one point. Output 0 is the objective, and the rows follow."""

    def __init__(self, model: Evaluator, x: Vector, sense: float = 1.0, label: str = "") -> None:
        self.model, self.x, self.sense, self.label = model, x, sense, label
        self.base = self._outputs(x)
        model.sharpen()
        self.gradient, self.jacobian = model.derivatives(x)
        self.reach = inward_reach(x, model)

    def _outputs(self, x: Vector) -> Vector:
        f, c = self.model.values(x)
        return np.concatenate(([f], c))

    def _given(self, members: Indices, direction: Vector) -> tuple[Vector, Vector]:
        """The slopes that the derivatives imply, and the size of their terms."""
        starts, columns, values = self.jacobian
        values = np.where(direction[columns] != 0, values, 0.0)  # NaN elsewhere must not spread
        slopes, terms = np.empty((2, self.base.size))
        multiply(starts, columns, values, direction, slopes[1:])
        multiply(starts, columns, abs(values), abs(direction), terms[1:])
        products = self.gradient[members] * direction[members]
        slopes[0], terms[0] = products.sum(), abs(products).sum()
        return slopes, terms

    def _disagreements(self, members: Indices) -> tuple[Indices, Vector, Vector]:
        model, direction = self.model, np.zeros(self.x.size)
        direction[members] = self.reach[members]

        def along(t: Vector) -> Vector:
            return self._outputs(np.clip(self.x + t[0] * direction, model.xl, model.xu))

        behind = np.where(direction > 0, self.x - model.xl, model.xu - self.x)[members]
        back = np.array([-min(1.0, (behind / abs(direction[members])).min())])
        probe = Probe([Output(along, (), slice(0, self.base.size), "")], np.zeros(2, int), 1)
        differences = Differences(probe, np.zeros(1), back, np.ones(1), "3-point", ENTRY_TOLERANCE)
        with np.errstate(invalid="ignore", over="ignore"):
            given, terms = self._given(members, direction)
        differences.floors = np.where(np.isfinite(terms) & (terms > 0), terms, 1.0)
        differences.sharpen()
        estimate = differences.at(np.zeros(1), self.base)[:, 0]
        tolerance = ENTRY_TOLERANCE if members.size == 1 else SUM_TOLERANCE
        nearby = along(np.array([PERTURBATION]))
        with np.errstate(invalid="ignore"):
            allowed = MARGIN * differences.errors[:, 0] + tolerance * abs(estimate)
            allowed += NEGLIGIBLE * np.nan_to_num(abs(nearby - self.base), posinf=0.0)
            allowed += tolerance * np.where(np.isfinite(terms), terms, 0.0)
            singular = np.isinf(given) & (np.sign(given) == np.sign(estimate))
            wrong = np.isfinite(allowed) & ~(abs(given - estimate) <= allowed) & ~singular
        return np.flatnonzero(wrong), given, estimate

    def mismatches(self, sets: int, stop: Callable[[], Any] = bool) -> Iterator[Mismatch]:
        movable = np.flatnonzero(self.reach)
        pending = np.array_split(movable, min(sets, movable.size))[::-1] if movable.size else []
        while pending and np.isfinite(self.base).all() and not stop():
            members = pending.pop()
            outputs, given, estimate = self._disagreements(members)
            if outputs.size and members.size > 1:
                pending += np.array_split(members, 2)[::-1]
                continue
            for i in outputs.tolist():
                j = int(members[0])
                factor = (1.0 if i else self.sense) / self.reach[j]
                values = float(given[i] * factor) + 0.0, float(estimate[i] * factor) + 0.0
                name = self.model.row_name(i - 1) + self.label if i else "objective"
                yield Mismatch(i - 1 if i else None, j, *values, name, self.x)


def suspect_derivative(model: Evaluator, x: Vector, stop: Callable[[], Any]) -> str | None:
    """The first wrong entry that a few evaluations can find, in words."""
    if model.keeps_rows:  # the search would step off those rows
        return None
    return next(map(repr, Comparison(model, x).mismatches(QUICK_SETS, stop)), None)
