"""Every option, with its default and its description."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    tol: float = 1e-6
    feas_tol: float = 1e-6
    maxiter: int = 100_000
    maxfev: int = 10**9
    maxtime: float = math.inf
    disp: bool = False
