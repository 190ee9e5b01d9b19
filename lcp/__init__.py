"""Linearly constrained programming on compiled kernels: lower <= [x; A x] <= upper."""

from lcp.interface import least_violation, project, solve
from lcp.status import Status

__all__ = ["Status", "least_violation", "project", "solve"]
