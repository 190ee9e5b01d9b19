"""Comparing derivatives with differences.

The variables are split into sets. Each set is tested along one irregular direction, and a set that
fails is halved until single entries remain, so a million variables need few evaluations.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from lcp.jit import Indices, Vector
from lcp.linalg.sparse import multiply
from slcp.model.bounds import read_point
from slcp.model.callbacks import CallbackEvaluator
from slcp.model.differences.probe import Output, Probe
from slcp.model.differences.quotients import Differences
from slcp.model.evaluator import Evaluator
from slcp.model.sizes import inward_reach
from slcp.model.statement import Function
from slcp.options import DEFAULTS
from slcp.problem import Problem

SETS = 100  # up to this many variables, each is tested alone
QUICK_SETS = 4  # the same, when a stalled solve looks for its cause
LISTED, PRINTED = 100, 10
MARGIN = 20  # on the estimated error of a difference
ENTRY_TOLERANCE = 1e-5  # relative; single precision passes
SUM_TOLERANCE = 2e-7  # of a sum's terms, where one wrong entry must show among many right ones
NEGLIGIBLE = 1e-9  # of the change over a nudge; below it a slope is as good as zero
NUDGE = 0.03  # of each variable's size, to a second point where no term vanishes by symmetry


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


@dataclass(frozen=True, repr=False)
class DerivativeReport:
    """True if every derivative agrees with differences. `errors` lists the others, worst first."""

    errors: list[Mismatch]

    @property
    def ok(self) -> bool:
        return not self.errors

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if self.ok:
            return "The derivatives agree with differences."
        count = f"At least {LISTED}" if len(self.errors) >= LISTED else str(len(self.errors))
        lines = [f"{count} derivative{' looks' if len(self.errors) == 1 else 's look'} wrong:"]
        lines += [f"  {error}" for error in self.errors[:PRINTED]]
        return "\n".join(lines + ["  ... see report.errors"] * (len(self.errors) > PRINTED))


class _Comparison:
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
        nearby = along(np.array([NUDGE]))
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


def check_derivatives(problem: Problem, x: Any = None) -> DerivativeReport:
    """Compare the gradient and the Jacobian with differences, inside the bounds.

    They are checked at x, or by default at the start and at an irregular point near it.
    """
    if not isinstance(problem, Problem):
        raise TypeError("check_derivatives takes a slcp.Problem(fun, x0, jac=..., constraints=...)")
    model = problem._evaluator()
    if x is None:
        points = [
            model.x0,
            np.clip(model.x0 + NUDGE * inward_reach(model.x0, model), model.xl, model.xu),
        ]
    else:
        points = [np.clip(read_point(x, "x", model.n), model.xl, model.xu)]
    comparisons = [
        _Comparison(version, point, problem._sense, label)
        for version, label in [(model, ""), *_by_products(problem, model.x0)]
        for point in points
    ]
    if not any(np.isfinite(comparison.base).all() for comparison in comparisons):
        raise ValueError("the functions are not finite at the point to check; pass another as x")
    found: dict[tuple[int | None, int], Mismatch] = {}
    for comparison in comparisons:
        for mismatch in islice(comparison.mismatches(SETS), LISTED):
            found.setdefault((mismatch.row, mismatch.column), mismatch)
    return DerivativeReport(sorted(found.values(), key=_rank)[:LISTED])


def _by_products(problem: Problem, x0: Vector) -> list[tuple[Evaluator, str]]:
    """If rows have both `jac` and `vjp`, the model again with Jacobians that `vjp` implies."""
    if (statement := problem._statement) is None:
        return []
    blocks = [
        replace(block, jac=None)
        if isinstance(block, Function) and block.vjp and callable(block.jac)
        else block
        for block in statement.blocks
    ]
    if blocks == statement.blocks:
        return []
    return [(CallbackEvaluator(replace(statement, blocks=blocks), x0, DEFAULTS), ", by vjp")]


def _rank(mismatch: Mismatch) -> float:
    return -float(np.nan_to_num(abs(mismatch.given - mismatch.estimate), nan=np.inf))


def suspect_derivative(model: Evaluator, x: Vector, stop: Callable[[], Any]) -> str | None:
    """The first wrong entry that a few evaluations can find, in words."""
    if model.keep_feasible.any():  # the search would step off those rows
        return None
    return next(map(repr, _Comparison(model, x).mismatches(QUICK_SETS, stop)), None)
