"""How an attempt begins, and why it ends."""

import math
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Sparse
from lcp.core.scales import Scales


class Reason(Enum):
    # A method ends with one of these,
    CONVERGED = "the first-order conditions hold"
    LEAST_VIOLATION = "the violation is stationary"
    DIVERGED = "x or f has passed all bounds"
    NO_PROGRESS = "no step gains anything"
    UNDEFINED = "the functions are not finite at the start"
    ON_EQUATIONS = "Newton's method has met the equations, and there is more to do"
    NOT_CONTRACTING = "Newton's method has found no acceptable step"
    DENSE = "the Jacobian is too dense for Newton's method to pay"
    PRESOLVED = "the presolved model has given no solution of the whole"
    MIXED = "a convex combination of nearby gradients is stationary"
    # or it is interrupted for one of these,
    IN_NOISE = "the steps gain less than the noise"
    KINK = "a slope jumps, and the steps gain little"
    OUTGROWN = "x is far beyond its learned sizes"
    DRIFTING = "x keeps growing while f is level"
    OUT_OF_ITERATIONS = "the attempt has used its own iterations"
    STOPPED = "the callback asked to stop"
    ITERATION_LIMIT = "maxiter was reached"
    EVALUATION_LIMIT = "maxfev was reached"
    TIME_LIMIT = "maxtime was reached"
    # and the final check puts what it finds in place of a method's claim.
    RAN_AWAY = "a divergence, with no ray on which f falls without limit"
    SOLVED = "no probe found a lower point"
    REFUTED = "a probe found a lower point near a claimed solution"
    LOWER_POINT = "a probe found a lower point near a stall"
    NOISE = "noise keeps the error or the violation above its tolerance"
    FADING = "f falls toward a value that it never takes"
    STALLED = "no progress, and no probe shows a way on"
    INFEASIBLE = "a local minimum of the violation"
    UNBOUNDED = "f falls without limit from a feasible point"

    __hash__ = object.__hash__  # Enum's own is a Python function


class WarmStart(NamedTuple):
    """In the attempt's scales. `state` is that of an `Ending` of the same method."""

    multipliers: Vector
    state: dict[str, Any] | None


class Attempt(NamedTuple):
    """One run of a method."""

    method: str
    x: Vector  # the start, in the user's units
    scales: Scales | None  # None to learn them there
    near: Vector | None = None  # or here, for a method that takes no derivative on a bound
    learns: bool = True  # or else it takes only the scales that the user gave
    warm_start: WarmStart | None = None
    iterations: float = math.inf  # at most, with the attempts that continue this one
    place: str = ""  # the start in words, for the log and the message
    # What earlier attempts of the same descent have shown, in the user's units:
    unit: float = 0.0  # the size of f that the check assumes; 0 for that of the scales
    polished: float = math.inf  # the value of f at which the polish was done
    at_kink: float = math.inf  # and at which it last stopped at a kink
    divergences: tuple[float, ...] = ()  # the values of f at which they diverged, in a row


@dataclass(slots=True, eq=False)
class Point:
    """A point with the model's own values at it. Its arrays are never written to."""

    x: Vector
    f: float
    c: Vector
    derivatives: tuple[Vector, Sparse] | None = None
    violation: float | None = None  # once it has been measured with those


class Ending(NamedTuple):
    """What a method claims. `state` is whatever it wants back in a warm start: a dict of plain
    numbers and arrays, which later releases must be able to read or ignore."""

    reason: Reason
    point: Point
    multipliers: Vector
    state: dict[str, Any] | None = None
    slope: float = math.nan  # at LEAST_VIOLATION, the first-order error of that minimum
    face: Any = None  # its `Face` and the pattern's `starts`, to spare the final check its own
    concave_steps: int = 0  # along which the Lagrangian curved down
    mixed: Vector | None = None  # at MIXED, that combination of the Lagrangian's gradients
    toward: Vector | None = None  # the last step, if the multipliers were growing without limit
