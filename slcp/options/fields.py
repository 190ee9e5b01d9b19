"""Every option, with its default and its description. Imports neither NumPy nor Numba.

A field's metadata holds `help` and `check`: a function that turns a value, or the text of one,
into the field's type, and raises ValueError with what it expected. `choices` may stand in for
`check`. `python_only` marks options that mean nothing on the command line.
"""
# ruff: noqa: RUF009  (the helper returns a dataclass field)

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

SCHEMES = ("2-point", "3-point", "cs")
LIBRARIES = ("jax", "torch")

_TRUTH = {"1": True, "true": True, "yes": True, "on": True}
_TRUTH |= {"0": False, "false": False, "no": False, "off": False}


def as_number(value: Any) -> float:
    if isinstance(value, str):  # Fortran's exponent, and the minus sign of typeset text
        value = value.lower().replace("d", "e").replace("−", "-")
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return math.nan


def check_positive(value: Any) -> float:
    if not 0 < (number := as_number(value)) < math.inf:
        raise ValueError("a positive number")
    return number


def check_seconds(value: Any) -> float:
    if not (number := as_number(value)) >= 0:
        raise ValueError("a number of seconds, zero or more")
    return number


def check_count(value: Any) -> int:
    number = min(as_number(value), 2.0**62)  # infinity means no limit; kernels take 64-bit counts
    if not (number >= 0 and number.is_integer()):
        raise ValueError("a whole number, zero or more")
    return int(number)


def _positive_count(value: Any) -> int:
    if not as_number(value) >= 1:
        raise ValueError("a whole number, one or more")
    return check_count(value)


def check_flag(value: Any) -> bool:
    if isinstance(value, str) and value.lower() in _TRUTH:
        return _TRUTH[value.lower()]
    if not isinstance(value, bool) and math.isnan(as_number(value)):
        raise ValueError("true or false")
    return float(value) > 0


def _steps(value: Any) -> float | tuple[float, ...]:
    if isinstance(value, str) or not getattr(value, "ndim", hasattr(value, "__len__")):
        return check_positive(value)
    return tuple(map(check_positive, value))


def _lengths(value: Any) -> Any:
    """An array is checked against the problem."""
    if not isinstance(value, str) and getattr(value, "ndim", hasattr(value, "__len__")):
        return value
    if not (number := as_number(value)) > 0:
        raise ValueError("a positive number, or one for each variable")
    return number


def check_workers(value: Any) -> Any:
    if hasattr(value, "submit") or callable(value):
        return value
    number = as_number(value)
    if not (number.is_integer() and (number >= 1 or number == -1)):
        raise ValueError("a count, -1 for all cores, an executor or a map function")
    return int(number)


def check_path(value: Any) -> str:
    if not isinstance(value, str | bytes | os.PathLike):
        raise ValueError("the name of a file")
    return os.fsdecode(value)


def _exceptions(value: Any) -> tuple[type[Exception], ...]:
    kinds = tuple(value) if isinstance(value, tuple | list | set | frozenset) else (value,)
    if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in kinds):
        raise ValueError("a subclass of Exception, or a tuple of them")
    return kinds


class Details(NamedTuple):
    """Settings that have only Ipopt's names."""

    objective_factor: float = 1.0  # a negative one reverses the sense of the objective
    starting_duals: bool = True  # whether to use those that the problem carries
    screen_iterations: bool = True  # otherwise `disp` prints the summary alone
    file_iterations: bool = True
    file_summary: bool = True
    append: bool = False
    line_every: int = 1  # iterations
    line_seconds: float = 0.0
    line_mark: str = ""  # put before the number of each iteration
    notes: tuple[str, ...] = ()  # about the options themselves, for the head of the log


def _option(default: Any, check: Callable[[Any], Any] | None, help: str, **more: Any) -> Any:
    return field(default=default, metadata={"check": check, "help": help, **more})


@dataclass(frozen=True)
class Options:
    """Values may be given as text, as on a command line: `Options(tol="1e-8", disp="yes")`."""

    tol: float = _option(1e-6, check_positive, "largest first-order error of a solution")
    feas_tol: float = _option(1e-6, check_positive, "largest constraint violation of a solution")
    maxiter: int = _option(100_000, check_count, "limit on iterations")
    maxfev: int = _option(10**9, check_count, "limit on evaluations of the functions")
    maxtime: float = _option(math.inf, check_seconds, "limit on wall seconds, less compiling")
    max_step: Any = _option(None, _lengths, "limit on each variable's move in any trial")
    probes: int = _option(10**9, check_count, "limit on evaluations that check an ending")
    disp: bool = _option(False, check_flag, "print a line per iteration and a summary")
    output_file: str | None = _option(None, check_path, "write the same to this file")
    fallback: bool = _option(
        True, check_flag, "try other methods or starts if the default one stalls, or is trapped"
    )
    scaling: str = _option(
        "auto", None, "whether to learn the scales that are not given", choices=("auto", "none")
    )
    objective_scale: float | None = _option(None, check_positive, "typical size of the objective")
    x_scale: Any = _option(None, None, "typical size of each variable", python_only=True)
    row_scale: Any = _option(None, None, "typical size of each constraint row", python_only=True)
    hessian: str = _option(
        "auto", None, "where second derivatives come from",
        choices=("auto", "exact", "differences", "bfgs", "sr1"),
    )  # fmt: skip
    hess_sparsity: Any = _option(
        None, None, "a matrix with the pattern of the Lagrangian's Hessian", python_only=True
    )
    line_search: str = _option(
        "filter", None, "what accepts a step in the methods ipm and ipm-reduced",
        choices=("filter", "penalty", "lagrangian"),
    )  # fmt: skip
    reduced_system: str = _option(
        "pcg2", None, "how the method ipm-reduced uses products with the Hessian",
        choices=("pcg2", "pcg1", "explicit"),
    )  # fmt: skip
    first_mu: float | None = _option(
        None, check_positive, "first barrier parameter of the ipm methods, for the scaled problem"
    )
    max_violation: float | None = _option(
        None, check_positive, "limit on the sum of the rows' violations in slcp-ritz"
    )
    subproblem_gradients: int = _option(
        100, _positive_count, "limit on the gradients in one subproblem of slcp-ritz"
    )
    derivatives: str | None = _option(
        None, None, "how to differentiate the functions that have no jac",
        choices=SCHEMES + LIBRARIES, python_only=True,
    )  # fmt: skip
    finite_diff_rel_step: float | tuple[float, ...] | None = _option(
        None, _steps, "difference step, as a fraction of each variable's size", python_only=True
    )
    eps: float | tuple[float, ...] | None = _option(
        None, _steps, "difference step, in each variable's own units", python_only=True
    )
    workers: Any = _option(
        1, check_workers, "processes, or an executor, for differences", python_only=True
    )
    step_back_on: tuple[type[Exception], ...] | None = _option(
        None, _exceptions, "exceptions that mean what NaN does: undefined here", python_only=True
    )
    journal: str | None = _option(
        None, check_path, "keep every evaluation in this file, and replay it", python_only=True
    )
    details: Details = Details()

    def __post_init__(self) -> None:
        for name, option in FIELDS.items():
            value = getattr(self, name)
            if value is not option.default:
                value = option.default if value is None else checked(name, value, option.metadata)
                object.__setattr__(self, name, value)


def checked(name: str, value: Any, rule: Mapping[str, Any]) -> Any:
    """`rule` has `check` or `choices`, as a field's metadata does."""
    try:
        if "choices" in rule and value not in rule["choices"]:
            raise ValueError("one of " + ", ".join(rule["choices"]))
        return rule["check"](value) if rule.get("check") else value
    except ValueError as expected:
        raise ValueError(f"option {name} must be {expected}, not {value!r}") from None


FIELDS = {option.name: option for option in fields(Options) if option.metadata}
NAMES = frozenset(FIELDS)
DEFAULTS = Options()
