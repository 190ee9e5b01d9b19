"""What a warm start takes over from an earlier solve, and the form in which users store it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lcp.compiler.jit import Flags, Matrix, Vector

# The version of `Memory.stored`, which users keep in results. Format 1 lacks `objective`: it was 1.
MEMORY_FORMAT = 2


class Learned(NamedTuple):
    """The working set, and the arrays of the same names in `Metric` and `Secant`."""

    side: Flags
    diagonal: Vector
    step_squares: Vector
    change_squares: Vector
    prior: Vector
    shape: Vector
    steps: Matrix
    changes: Matrix
    older: Matrix

    def take(self, other: "Learned") -> bool:
        """Copy the other's arrays into these, unless it is from a problem of another size."""
        pairs: list[tuple[Any, Any]] = list(zip(self, other, strict=True))
        if any(ours.shape != np.shape(theirs) for ours, theirs in pairs):
            return False
        for ours, theirs in pairs:
            ours[:] = theirs
        return True

    def magnify(self, factor: float) -> None:
        """As if learned from an objective that is `factor` times as large."""
        if factor != 1.0:
            self.diagonal[:] *= factor
            self.change_squares[:] *= factor
            self.step_squares[:] /= factor
            self.changes[:] *= factor**0.5
            self.steps[:] /= factor**0.5


class Memory(NamedTuple):
    learned: Learned
    pairs: int
    score: float
    objective: float  # the factor on f under which all this was learned
    opening: bool = False  # the opening of `lcp.descent.moves` was still under way

    def stored(self) -> dict[str, Any]:
        """Plain numbers and arrays, so that a pickle names no class."""
        numbers = {"count": self.pairs, "score": self.score, "objective": self.objective}
        return {
            "format": MEMORY_FORMAT,
            "opening": self.opening,
            **numbers,
            **self.learned._asdict(),
        }

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any] | None) -> "Memory | None":
        """None for another format: the solve then starts from the point and multipliers alone."""
        if stored is None or stored.get("format") not in (1, MEMORY_FORMAT):
            return None
        learned = Learned(*(stored.get(name, ()) for name in Learned._fields))
        numbers = float(stored["score"]), float(stored.get("objective", 1.0))
        return cls(learned, max(0, int(stored["count"])), *numbers, bool(stored.get("opening")))
