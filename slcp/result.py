"""How a solve ended, and what it found."""

from enum import IntEnum

from scipy.optimize import OptimizeResult


class Status(IntEnum):
    OPTIMAL = 0
    ACCEPTABLE = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    ITERATION_LIMIT = 4
    EVALUATION_LIMIT = 5
    TIME_LIMIT = 6
    STOPPED = 7
    STALLED = 8
    EVALUATION_ERROR = 9


class Result(OptimizeResult):
    """The outcome of `slcp.solve`."""
