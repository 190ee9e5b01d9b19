"""A problem for the outer loop: an objective, the rows that must hold, a filter and a radius.

There are two: the user's (`MainPhase`), and that of the least violation (`RestoringPhase`). Each
subproblem solver builds both, in `secant` and in `fletcher`.
"""

from abc import ABC, abstractmethod
from enum import Enum
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from lcp.compiler.jit import Vector, kernel
from lcp.core.ending import Reason
from lcp.linalg.dense import dot
from slcp.core.filter import Filter
from slcp.core.run import Ending, Point, Run

DIVERGING = 1.3  # multipliers that keep growing by this factor approach a degenerate point
FADING = 2 / 3  # of that evidence survives an iteration without growth
REDUCTION = 0.5  # restoration hands back once h has fallen to this fraction
ROUGHLY_STATIONARY = 1e-2  # enough to call the rows infeasible when no step helps
# Restoration is done, whatever the filter says, well inside feas_tol and well below its own start.
WELL_INSIDE, WELL_BELOW = 1e-3, 0.1


class Exit(Enum):
    """Why a phase hands over to the other."""

    INCONSISTENT = "the linearized rows cannot hold"
    STUCK = "no step is acceptable, or none gains anything"
    RESTORED = "the violation has fallen far enough"
    STATIONARY = "the violation is at a local minimum"


class Standing(Protocol):
    """What the outer loop reads of a subproblem that has been posed."""

    @property
    def h(self) -> float: ...

    @property
    def objective(self) -> float: ...


Posed = TypeVar("Posed", bound=Standing)


class Arrival(NamedTuple):
    """Where an iteration ended, and what has not been recorded of it."""

    point: Point
    steps: int
    length: float
    note: str
    stop: Reason | None = None
    stalled: bool = False
    cut_short: bool = False  # it was a step toward the rows, cut very short


@kernel
def _all_finite(g: Vector, values: Vector) -> bool:
    return dot(g, g) + dot(values, values) < np.inf


def is_usable(run: Run, point: Point) -> bool:
    g, jacobian = run.differentiate(point)
    return _all_finite(g, jacobian.values)


class Phase(ABC, Generic[Posed]):
    weight: float  # of the user's objective in this phase's
    level: float  # a smaller relative fall of the objective is no progress
    patience: int  # iterations without progress, before giving up
    multipliers: Vector

    def __init__(self, run: Run) -> None:
        self.run = run
        self.hard: Vector = np.zeros(run.model.m)  # each row's weight in h
        self.filter = Filter(np.inf)
        self.size = self.radius = 1.0
        self.violation = self.error = np.inf  # at the current point

    @abstractmethod
    def enter(self) -> None:
        """The next point does not follow from the last by a step of this phase."""

    @abstractmethod
    def examine(self, point: Point) -> Posed | Reason | Exit:
        """Pose a subproblem at the point, unless the phase ends there."""

    @abstractmethod
    def advance(self, point: Point, posed: Posed) -> Arrival | None:
        """Solve it, and let the filter judge. None if no step is acceptable, however short."""

    @abstractmethod
    def measure(self, point: Point) -> tuple[float, float]:
        """The pair (h, objective) for the filter."""

    @abstractmethod
    def restart(self, point: Point, own_sizes: bool = False) -> None:
        """Forget what was learned of the curvature."""

    def is_usable(self, point: Point) -> bool:
        return is_usable(self.run, point)


class MainPhase(Phase[Posed]):
    weight = 1.0
    level = 1e-10  # about the least change that sums of many terms show reliably
    lenient = False  # rows that hold within the tolerance need only get no worse
    inconsistent = 0  # how many linearizations in a row could not be met
    growth, _largest = 0, 0.0  # for about how many iterations ‖y‖∞ has kept growing, and its value

    @abstractmethod
    def restoration(self, point: Point) -> "RestoringPhase[Any]":
        """The other phase, which is built when it is first needed."""

    def resume(self, point: Point) -> None:
        """After restoration."""

    @abstractmethod
    def last_step(self) -> Vector: ...

    @abstractmethod
    def memory(self) -> dict[str, Any]:
        """What a warm start can take over. Its arrays may be the solver's own."""

    def completed(self, ending: Ending) -> Ending:
        """With what the final check and the policies can use."""
        return ending

    def note_multipliers(self, largest: float) -> None:
        grew = largest > DIVERGING * self._largest
        self.growth, self._largest = self.growth + 1 if grew else int(FADING * self.growth), largest

    def is_near(self, point: Point) -> bool:
        return self._near(self.run.violation(point), self.measure(point)[0])

    def _near(self, violation: float, h: float) -> bool:
        """A row in tiny units is within feas_tol anywhere, but h knows better."""
        feas_tol = self.run.options.feas_tol
        return violation <= feas_tol and h <= max(1, self.hard.size) * feas_tol * self.size


class RestoringPhase(Phase[Posed]):
    weight = 0.0
    level = 1e-4  # a slower fall would not reach feasibility within any limit
    main: MainPhase[Any]
    target = enough = 0.0

    @abstractmethod
    def slope(self, point: Point) -> float:
        """The first-order error of the violation, relative to its size and its rows' slopes."""

    def begin(self, point: Point) -> None:
        """Aim to cut the main phase's h, at a point that its filter accepts."""
        self.target = REDUCTION * self.main.measure(point)[0]
        self.enough = min(
            WELL_INSIDE * self.run.options.feas_tol, WELL_BELOW * self.run.violation(point)
        )

    def is_restored(self, point: Point) -> bool:
        """Sets `violation`."""
        self.violation, (h, f) = self.run.violation(point), self.main.measure(point)
        feasible = self.violation <= self.run.options.feas_tol
        if h <= self.target and (feasible or self.main.filter.accepts(h, f)):
            return True
        return self.violation <= self.enough and h <= self.enough * self.size
