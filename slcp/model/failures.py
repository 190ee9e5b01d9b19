"""Tell the exceptions of the user's functions from our own complaints about their answers."""

import dis
import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

# The modules through which every call of the user's functions passes.
_CALLERS = tuple(
    f"slcp.model.{name}" for name in ("calls", "gate", "hessians", "differences.probe", "autodiff")
)
_RAISE = dis.opmap["RAISE_VARARGS"]


def is_users(error: BaseException) -> bool:
    """Read from the traceback, so that calls which succeed pay nothing. The last frame of ours
    shows whether it raised the error itself, or called something that did."""
    trace, through_caller, raised = error.__traceback__, False, False
    while trace is not None:
        module = str(trace.tb_frame.f_globals.get("__name__", ""))
        if module.partition(".")[0] in ("lcp", "slcp"):
            through_caller |= module.startswith(_CALLERS)
            raised = trace.tb_frame.f_code.co_code[trace.tb_lasti] == _RAISE
        trace = trace.tb_next
    return through_caller and not raised


def naming_the_option(solve: Callable[P, T]) -> Callable[P, T]:
    """An exception of the user's functions gets a note, and is otherwise left as it is."""

    @functools.wraps(solve)
    def noting(*arguments: P.args, **keywords: P.kwargs) -> T:
        try:
            return solve(*arguments, **keywords)
        except Exception as error:
            if is_users(error) and "step_back_on" not in str(getattr(error, "__notes__", "")):
                error.add_note(
                    "If this means that the model is undefined at that point, pass "
                    f"step_back_on={type(error).__name__} and slcp will try a shorter step."
                )
            raise

    return noting
