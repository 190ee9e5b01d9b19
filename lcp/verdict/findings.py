"""What the final check reports, and the figures that it recomputes at a point."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.context import Context
from lcp.core.ending import Ending, Point, Reason
from lcp.status import Status
from lcp.verdict.probes import Doubt

_STATUSES = {
    Reason.UNDEFINED: Status.EVALUATION_ERROR,
    Reason.SOLVED: Status.OPTIMAL,
    **{Reason[status.name]: status for status in Status if status.name in Reason.__members__},
}


class Lead(NamedTuple):
    """A feasible point that is lower than the claimed one by an amount that matters."""

    doubt: Doubt
    point: Point
    excess: float  # its gain, relative to what matters


class Verdict(NamedTuple):
    """`reason` says why the attempt is over, and `status` what kind of point it holds."""

    reason: Reason
    status: Status
    point: Point
    multipliers: Vector
    violation: float
    bound_multipliers: Vector = np.zeros(0)
    optimality: float = math.inf
    unit: float = 1.0  # the objective's, in which the optimality was measured
    noise: tuple[float, float] = 0.0, 0.0  # in f and its gradient, if more than rounding
    runaways: tuple[int, ...] = ()  # the variables along which f fades
    lead: Lead | None = None

    @classmethod
    def claimed(cls, context: Context, ending: Ending) -> "Verdict":
        """Before any check."""
        return cls(ending.reason, Status.STALLED, *ending[1:3], context.violation(ending.point))

    @property
    def succeeded(self) -> bool:
        return self.status <= Status.ACCEPTABLE

    def because(self, reason: Reason, way: Vector | None = None) -> "Verdict":
        """`way` is that along which f falls, if it does."""
        fades = reason is Reason.FADING
        runaways = tuple(np.flatnonzero(way).tolist()) if fades and way is not None else ()
        status = _STATUSES.get(reason, Status.STALLED)
        return self._replace(reason=reason, status=status, runaways=runaways)


def measure(
    context: Context, reason: Reason, point: Point, y: Vector, unit: float = 1.0
) -> Verdict:
    """The figures at a point. Derivatives from differences are believed only as far as their error
    allows."""
    status, violation = _STATUSES.get(reason, Status.STALLED), context.violation(point)
    if not (math.isfinite(point.f) and violation < math.inf):
        return Verdict(reason, status, point, y, violation, np.full(point.x.size, np.nan))
    (g, jacobian), worst = context.differentiate(point), 0.0
    if (doubt := context.model.uncertainty(y)) is not None:
        shifted = (replace(point, derivatives=(g + sign * doubt, jacobian)) for sign in (1, -1))
        worst = max(context.optimality(other, y, unit) for other in shifted)
    error = context.optimality(point, y, unit)
    violation, z = context.judged_violation(point), context.z.copy()
    return Verdict(reason, status, point, y, violation, z, max(error, worst - error), unit)
