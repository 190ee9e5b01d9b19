"""How a solve ended."""

from enum import IntEnum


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


ACCEPTABLE_FACTOR = 100  # how far above tol a stalled solve may still count as a success
