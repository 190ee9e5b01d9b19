"""The two tests by which every method notices that going on is useless."""

import numpy as np

from lcp.compiler.jit import Vector, kernel

GAIN = 0.9  # an error or a violation has improved once it falls to this fraction
# In the units of `Scales`. Rounding defeats the rows not far beyond such an x.
FAR_POINT, FAR_OBJECTIVE = 1e12, 1e20

_VALUE, _ERROR, _VIOLATION, _IDLE = range(4)


@kernel
def new_record() -> Vector:
    """The best value, error and violation so far, and the steps since one of them improved."""
    record = np.empty(4)
    clear(record)
    return record


@kernel
def clear(record: Vector) -> None:
    record[_VALUE] = record[_ERROR] = record[_VIOLATION] = np.inf
    record[_IDLE] = 0.0


@kernel
def idle_steps(
    record: Vector, value: float, margin: float, error: float, violation: float, steps: float
) -> float:
    """Note so many steps, and return how many have passed without progress. A value must fall by
    more than `margin`. Pass an infinite violation for one that does not matter."""
    lower = value < record[_VALUE] - margin
    if lower or error < GAIN * record[_ERROR] or violation < GAIN * record[_VIOLATION]:
        record[_VALUE], record[_ERROR] = min(value, record[_VALUE]), min(error, record[_ERROR])
        record[_VIOLATION], record[_IDLE] = min(violation, record[_VIOLATION]), 0.0
    record[_IDLE] += steps
    return record[_IDLE]


@kernel
def runs_away(value: float, size: float) -> bool:
    """A method then claims UNBOUNDED. The final check looks for the ray, or else for new scales."""
    return value < -FAR_OBJECTIVE or size > FAR_POINT
