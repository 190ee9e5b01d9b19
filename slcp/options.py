"""Every option, with its default and its description. Imports neither NumPy nor Numba.

A field's metadata holds `help` and `check`: a function that turns a value, or the text of one,
into the field's type, and raises ValueError with what it expected. `choices` may stand in for
`check`. `python_only` marks options that mean nothing on the command line.
"""

import difflib
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

SCHEMES = ("2-point", "3-point", "cs")
LIBRARIES = ("jax", "torch")

_TRUTH = {"1": True, "true": True, "yes": True, "on": True}
_TRUTH |= {"0": False, "false": False, "no": False, "off": False}


def _number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return math.nan


def _tolerance(value: Any) -> float:
    if not 0 < (number := _number(value)) < math.inf:
        raise ValueError("a positive number")
    return number


def _seconds(value: Any) -> float:
    if not (number := _number(value)) >= 0:
        raise ValueError("a number of seconds, zero or more")
    return number


def _count(value: Any) -> int:
    number = min(_number(value), 2.0**62)  # infinity means no limit; kernels take 64-bit counts
    if not (number >= 0 and number.is_integer()):
        raise ValueError("a whole number, zero or more")
    return int(number)


def _flag(value: Any) -> bool:
    if isinstance(value, str) and value.lower() in _TRUTH:
        return _TRUTH[value.lower()]
    if not isinstance(value, bool) and math.isnan(_number(value)):
        raise ValueError("true or false")
    return float(value) > 0


def _steps(value: Any) -> float | tuple[float, ...]:
    if isinstance(value, str) or not getattr(value, "ndim", hasattr(value, "__len__")):
        return _tolerance(value)
    return tuple(map(_tolerance, value))


def check_workers(value: Any) -> Any:
    if hasattr(value, "submit") or callable(value):
        return value
    number = _number(value)
    if not (number.is_integer() and (number >= 1 or number == -1)):
        raise ValueError("a count, -1 for all cores, an executor or a map function")
    return int(number)


def _option(default: Any, check: Callable[[Any], Any] | None, help: str, **more: Any) -> Any:
    return field(default=default, metadata={"check": check, "help": help, **more})


@dataclass(frozen=True)
class Options:
    """Values may be given as text, as on a command line: `Options(tol="1e-8", disp="yes")`."""

    tol: float = _option(1e-6, _tolerance, "largest first-order error of a solution")
    feas_tol: float = _option(1e-6, _tolerance, "largest constraint violation of a solution")
    maxiter: int = _option(100_000, _count, "limit on iterations")
    maxfev: int = _option(10**9, _count, "limit on evaluations of the functions")
    maxtime: float = _option(math.inf, _seconds, "limit on wall time, in seconds")
    disp: bool = _option(False, _flag, "print a line per iteration and a summary")
    scaling: str = _option(
        "auto", None, "whether to learn the scales that are not given", choices=("auto", "none")
    )
    hessian: str = _option(
        "auto", None, "where the barrier methods get second derivatives",
        choices=("auto", "exact", "differences", "bfgs", "sr1"),
    )  # fmt: skip
    line_search: str = _option(
        "filter", None, "what accepts a step in the methods ipm and ipm-reduced",
        choices=("filter", "penalty", "lagrangian"),
    )  # fmt: skip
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

    def __post_init__(self) -> None:
        for name, default, metadata in _FIELDS:
            value = getattr(self, name)
            if value is not default:
                checked = default if value is None else _checked(name, value, metadata)
                object.__setattr__(self, name, checked)


def _checked(name: str, value: Any, metadata: Mapping[str, Any]) -> Any:
    try:
        if "choices" in metadata and value not in metadata["choices"]:
            raise ValueError("one of " + ", ".join(metadata["choices"]))
        return metadata["check"](value) if metadata.get("check") else value
    except ValueError as expected:
        raise ValueError(f"option {name} must be {expected}, not {value!r}") from None


_FIELDS = [(option.name, option.default, option.metadata) for option in fields(Options)]
NAMES = frozenset(option.name for option in fields(Options))
DEFAULTS = Options()

# SciPy's names for options that exist here.
_SYNONYMS = {"gtol": "tol", "maxfun": "maxfev", "verbose": "disp"}
# These tune the insides of SciPy's methods, and have no counterpart.
_IGNORED = frozenset({
    "iprint", "xtol", "barrier_tol", "sparse_jacobian", "initial_tr_radius",
    "initial_constr_penalty", "initial_barrier_parameter", "initial_barrier_tolerance",
    "factorization_method", "maxcor", "maxls",
})  # fmt: skip
# Names from Ipopt that spelling alone would not lead to.
_HINTS = {
    "constr_viol_tol": "feas_tol", "max_cpu_time": "maxtime", "max_wall_time": "maxtime",
    "print_level": "disp",
}  # fmt: skip
# What SciPy users ask of ftol is often out of reach as a bound on gradients or rows.
_FTOL_FLOORS = {"tol": 1e-7, "feas_tol": 1e-9}


def unknown_option(name: str) -> str:
    """A message that names the nearest real option."""
    nearest = _HINTS.get(name) or difflib.get_close_matches(name, sorted(NAMES), 1, 0.0)[0]
    return f"unknown option {name!r}; did you mean {nearest!r}?"


def parse(texts: Mapping[str, str]) -> Options:
    """Options from a command line, where an unknown name is a ValueError."""
    for name in texts.keys() - NAMES:
        raise ValueError(unknown_option(name))
    return Options(**texts)  # type: ignore[arg-type]


def from_keywords(given: Mapping[str, Any]) -> Options:
    """Options from a call of `solve`, which may use the names of SciPy's methods."""
    if given.keys() <= NAMES:
        return Options(**given) if given else DEFAULTS
    known = {name: value for name, value in given.items() if name in NAMES and value is not None}
    for name, value in given.items():
        if name in NAMES or name in _IGNORED or value is None:
            continue
        if name == "verbose":
            known["disp"] = value or known.get("disp", False)
        elif name in _SYNONYMS:
            if _number(value) != 0:  # zero switches a test off in SciPy
                known[_SYNONYMS[name]] = value
        elif name == "ftol":
            known = _from_ftol(value) | known
        else:
            from scipy.optimize import OptimizeWarning

            warnings.warn(unknown_option(str(name)), OptimizeWarning, stacklevel=3)
    return Options(**known)


def _from_ftol(value: Any) -> dict[str, float]:
    """SLSQP's ftol bounds the violation, and the error in f, which is that of ∇f squared."""
    if not (ftol := _number(value)) >= 0:
        raise ValueError(f"option ftol must be a number, zero or more, not {value!r}")
    asked = {"tol": math.sqrt(ftol), "feas_tol": ftol}
    return {
        name: min(getattr(DEFAULTS, name), max(asked[name], floor))
        for name, floor in _FTOL_FLOORS.items()
    }
