"""Two signs that the default method is getting nowhere, so that another attempt deserves a turn."""

import math

FLOUNDERING, NEARER = 200, 0.1  # iterations in which the violation has not fallen to this share
# Iterations in which x has grown by this factor, and f has changed by less than this share.
DRIFTING, FURTHER, LEVEL = 100, 2.0, 1e-3
FAR_OUT = 1e3  # times the size of the start


class Patience:
    def __init__(self) -> None:
        self.drifted = False
        self._nearest = math.inf, 0  # a violation, and the iteration that reached it
        self._level = math.inf, math.inf, 0  # f, the size of x and the iteration, as f last changed

    def flounders(self, nit: int, violation: float) -> bool:
        """Whether it has long come no nearer to feasibility. A violation of 0 starts anew."""
        if not violation:
            self._nearest = math.inf, 0
            return False
        if violation < NEARER * self._nearest[0]:
            self._nearest = violation, nit
        return nit - self._nearest[1] > FLOUNDERING

    def drifts(self, nit: int, f: float, size: float) -> bool:
        """Whether it follows a valley that seems to level out only at infinity. `size` is
        that of x, beside the start's."""
        then, before, since = self._level
        if not abs(f - then) < LEVEL * abs(f):
            self._level = f, size, nit
            return False
        self.drifted = nit - since >= DRIFTING and size > max(FURTHER * before, FAR_OUT)
        return self.drifted
