"""The filter of Fletcher and Leyffer: pairs (violation, objective) that later points must beat."""

import math


class Filter:
    """A pair (h, f) beats an entry (hⱼ, fⱼ) if h < (1 − margin) hⱼ or f + margin h <= fⱼ."""

    def __init__(self, limit: float, margin: float = 1e-5) -> None:
        self.limit = limit  # no violation may reach this
        self.margin = margin
        self.entries: list[tuple[float, float]] = []

    def beats(self, h: float, f: float, old_h: float, old_f: float) -> bool:
        rounding = 10 * math.ulp(old_f)
        return h < (1 - self.margin) * old_h or f + self.margin * h <= old_f + rounding

    def accepts(self, h: float, f: float) -> bool:
        if not (h < self.limit and math.isfinite(f)):
            return False
        return all(self.beats(h, f, *entry) for entry in self.entries)

    def add(self, h: float, f: float) -> None:
        """Add a pair, and drop the entries that it dominates."""
        self.entries = [entry for entry in self.entries if entry[0] < h or entry[1] < f]
        self.entries.append((h, f))
