"""The filter of Fletcher and Leyffer: pairs (violation, objective) that later points must beat."""

import numpy as np

from lcp.compiler.jit import Vector, kernel

MARGIN = 1e-5
ROUNDING = 8 * float(np.finfo(float).eps)


@kernel
def beats(h: float, f: float, old_h: float, old_f: float) -> bool:
    return h < (1 - MARGIN) * old_h or f + MARGIN * h <= old_f + ROUNDING * abs(old_f)


@kernel
def accepts(entries: Vector, h: float, f: float) -> bool:
    """For a `Filter`'s entries."""
    good = h < entries[0] and abs(f) < np.inf
    for k in range(1, entries.size, 2):
        good &= beats(h, f, entries[k], entries[k + 1])
    return good


class Filter:
    def __init__(self, limit: float) -> None:
        self.limit = limit  # no violation may reach this
        self.clear()

    def clear(self) -> None:
        self._pairs: list[tuple[float, float]] = []
        self.entries: Vector = np.array([self.limit], float)  # then each pair

    def accepts(self, h: float, f: float) -> bool:
        return accepts(self.entries, float(h), float(f))

    def add(self, h: float, f: float) -> None:
        """Add a pair, and drop those that it dominates."""
        self._pairs = [pair for pair in self._pairs if pair[0] < h or pair[1] < f]
        self._pairs.append((h, f))
        self.entries = np.array(sum(self._pairs, (self.limit,)), float)
