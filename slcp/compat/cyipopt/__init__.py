"""The interface of cyipopt 1.6, solved by slcp: `from slcp.compat import cyipopt`."""

from slcp.compat.cyipopt.callbacks import CyIpoptEvaluationError
from slcp.compat.cyipopt.minimize import minimize_ipopt
from slcp.compat.cyipopt.problem import Problem

__all__ = [
    "IPOPT_VERSION", "CyIpoptEvaluationError", "Problem", "minimize_ipopt", "set_logging_level",
]  # fmt: skip

IPOPT_VERSION = (3, 14, 0)  # whose options and calls are understood; scripts test it for features


def set_logging_level(level: int | None = None) -> None:
    """Accepted for scripts that call it. Nothing here writes to the `logging` module."""
