"""A derivative that a library may be unable to give for some function."""

from collections.abc import Callable
from functools import cached_property
from typing import Any


class Tentative:
    """False, like a derivative that is missing, if its `trial` raises or returns False.

    The trial waits until someone asks, since most solves need no such derivative.
    """

    def __init__(self, derivative: Callable[..., Any], trial: Callable[[], Any]) -> None:
        self._derivative, self._trial = derivative, trial

    def __call__(self, *inputs: Any) -> Any:
        return self._derivative(*inputs)

    def __bool__(self) -> bool:
        return self._exists

    @cached_property
    def _exists(self) -> bool:
        try:
            return self._trial() is not False
        except Exception:  # the function has a value there, so the fault is not the user's
            return False
