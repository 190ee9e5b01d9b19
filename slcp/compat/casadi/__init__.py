"""CasADi's two interfaces, solved by slcp: `nlpsol(name, nlp, options)` and `solve(opti)`."""

from slcp.compat.casadi.opti import solve
from slcp.compat.casadi.solver import nlpsol

__all__ = ["nlpsol", "solve"]
