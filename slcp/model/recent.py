"""The latest evaluations, so that the user's functions are not asked for a point twice."""

from typing import Any

import numpy as np

# So many points are kept, within so many numbers in all. Searches go back one point at most.
FEWEST, MOST, NUMBERS = 2, 4096, 2**18
LONG = 4096  # bytes, from which a sum is quicker than Python's hash


class Recent:
    """By the bytes of x. The oldest goes first."""

    def __init__(self) -> None:
        self._entries: dict[Any, tuple[bytes, Any]] = {}

    def get(self, key: bytes) -> Any:
        entry = self._entries.get(key if len(key) < LONG else _sum(key))
        return entry[1] if entry is not None and entry[0] == key else None

    def put(self, key: bytes, answer: Any, size: int) -> None:
        """`size` counts the numbers in x and the answer."""
        entries = self._entries
        entries[key if len(key) < LONG else _sum(key)] = key, answer
        if len(entries) > MOST or (len(entries) > FEWEST and len(entries) * size > NUMBERS):
            del entries[next(iter(entries))]


def _sum(key: bytes) -> int:
    return int(np.frombuffer(key, np.uint64).sum())
