"""The command, in a process of its own, does without `scipy.optimize`: a third of its start-up."""

from typing import Any


class Process:
    is_command = False  # then no result ever reaches a user's code


class _Fields(dict[str, Any]):
    """What the solver itself uses of SciPy's `OptimizeResult`."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def result_base() -> Any:
    if Process.is_command:
        return _Fields
    from scipy.optimize import OptimizeResult

    return OptimizeResult
