"""The warm-start state in the iterates that a callback is shown."""

import collections
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from lcp.core.ending import Attempt
from lcp.core.scales import Scales
from slcp.result import Result

# A callback may keep every iterate. Beyond this many bytes, the older ones lose their curvature.
MOST_KEPT = 2**28


def copied(memory: dict[str, Any] | None) -> dict[str, Any] | None:
    if memory is None:
        return None
    return {name: v.copy() if isinstance(v, np.ndarray) else v for name, v in memory.items()}


class Checkpoints:
    # Set by a method while it runs. The arrays that it returns may be in use.
    memory: Callable[[], dict[str, Any]] | None = None

    def __init__(self) -> None:
        self._shown: collections.deque[weakref.ref[Result]] = collections.deque()

    def attach(self, iterate: Result, attempt: Attempt, scales: Scales) -> None:
        memory = None if self.memory is None else copied(self.memory())
        stored = scales._asdict() if attempt.learns else None
        iterate["state"] = {"method": attempt.method, "memory": memory, "scales": stored}
        if memory:
            size = sum(getattr(part, "nbytes", 0) for part in memory.values())
            while self._shown and len(self._shown) * size > MOST_KEPT:
                if (old := self._shown.popleft()()) is not None and "state" in old:
                    old["state"]["memory"] = None
            if self._shown and self._shown[-1]() is None:
                self._shown.pop()
            self._shown.append(weakref.ref(iterate))
