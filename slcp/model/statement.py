"""SciPy's many ways to write a problem, read into one checked form. Calls none of its functions."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from lcp.compiler.jit import Flags, Vector
from lcp.core.evaluator import Sparse
from slcp.model.arrays import numbers
from slcp.model.bounds import read_bounds, read_point, read_range
from slcp.model.sparsity.pattern import Pattern, rows_of
from slcp.options import LIBRARIES, SCHEMES

Call = Callable[..., Any]


@dataclass(slots=True, eq=False)
class Function:
    """The objective, or a block of nonlinear rows. Shared between solves, and never changed."""

    prefix: str  # for messages: "" or "constraints[2]."
    fun: Call
    args: tuple[Any, ...]
    jac: Any  # a function, True if `fun` also returns it, a scheme's or library's name, or None
    hess: Call | None = None  # of the objective, hess(x); of rows, hess(x, weights)
    hessp: Call | None = None  # of the objective, hessp(x, v); of rows, hessp(x, weights, v)
    vjp: Call | None = None  # vjp(x, weights) = Jᵀ weights
    lower: Any = None  # as given: the number of rows is known only once `fun` is called
    upper: Any = None
    sparsity: Any = None
    relative_step: Any = None
    jvp: Call | None = None  # jvp(x, v) = J v; only autodiff supplies it
    ours: bool = False  # it is not the user's, so a journal passes over it
    fitted: bool = False  # its rows are residuals, of which the objective is made
    pure: bool = False  # all that changes between solves is in `args`, so compiled code may be kept

    def with_args_bound(self, fun: Call) -> "Function":
        """A copy with no `args` and no `jac`, for a `fun` that has taken the arguments in."""

        def bound(given: Call | None) -> Call | None:
            return None if given is None else lambda *inputs: given(*inputs, *self.args)

        hess, hessp, vjp = bound(self.hess), bound(self.hessp), bound(self.vjp)
        return replace(self, fun=fun, args=(), jac=None, hess=hess, hessp=hessp, vjp=vjp)


@dataclass(slots=True, eq=False)
class Linear:
    """A block of linear rows."""

    prefix: str
    matrix: Sparse
    lower: Vector
    upper: Vector
    keep_feasible: Flags


@dataclass(slots=True, eq=False)
class Statement:
    x0: Vector
    xl: Vector
    xu: Vector
    objective: Function
    blocks: list[Function | Linear]


def read_statement(
    fun: Any, x0: Any, args: Any, jac: Any, hess: Any, hessp: Any, bounds: Any, constraints: Any
) -> Statement:
    objective = Function("", _callable(fun, "fun"), _arguments(args), _derivative(jac, ""))
    if hess is not None or hessp is not None:
        objective.hess, objective.hessp = _second(hess, "hess"), _second(hessp, "hessp")
    if x0 is None:
        raise TypeError("x0 is missing; give a starting value for each variable")
    start = read_point(x0, "x0")
    blocks = [
        _block(constraint, f"constraints[{k}]", start.size)
        for k, constraint in enumerate(listed(constraints))
    ]
    return Statement(start, *read_bounds(bounds, start.size), objective, blocks)


def listed(constraints: Any) -> Any:
    if type(constraints) in (list, tuple):
        return constraints
    if constraints is None:
        return ()
    single = isinstance(constraints, Mapping) or not hasattr(constraints, "__iter__")
    return [constraints] if single else constraints


def _block(given: Any, name: str, n: int) -> Function | Linear:
    if hasattr(given, "fun") and hasattr(given, "lb"):
        if np.any(getattr(given, "keep_feasible", False)):
            _warn_of_unkept_rows(given, name)
        # NonlinearConstraint fills in "2-point" when it is given no jac.
        jac = None if isinstance(given.jac, str) and given.jac == "2-point" else given.jac
        return Function(
            name + ".", _callable(given.fun, name + ".fun"), (), _derivative(jac, name + "."),
            _second(given.hess, name + ".hess"), None, _product(getattr(given, "vjp", None), name),
            given.lb, given.ub, given.finite_diff_jac_sparsity, given.finite_diff_rel_step,
        )  # fmt: skip
    if isinstance(given, Mapping):
        return _from_dict(given, name)
    if hasattr(given, "A") and hasattr(given, "lb"):
        return _linear(given, name, n)
    raise TypeError(
        f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint, "
        f"not a {type(given).__name__}"
    )


def _warn_of_unkept_rows(given: Any, name: str) -> None:
    """SciPy's own methods ignore the flag on equalities, so only inequalities are a surprise."""
    if not np.array_equal(given.lb, given.ub):
        message = (
            f"{name}.keep_feasible is ignored: only bounds and a LinearConstraint can be kept. "
            "Return NaN where the functions have no value, and the solver steps back"
        )
        warnings.warn(message, scipy.optimize.OptimizeWarning, stacklevel=2)


def _from_dict(given: Mapping[str, Any], name: str) -> Function:
    kind = given.get("type")
    if not isinstance(kind, str) or (kind := kind.lower()) not in ("eq", "ineq"):
        raise ValueError(f"{name}['type'] must be 'eq' or 'ineq' (fun >= 0), not {kind!r}")
    if "fun" not in given:
        raise ValueError(f"{name} has no 'fun'; give the function under that key")
    args = given.get("args", ())
    return Function(
        name + ".", _callable(given["fun"], name + ".fun"),
        # SciPy unpacks any sequence here, unlike the objective's args.
        tuple(args) if isinstance(args, list | np.ndarray) else _arguments(args),
        _derivative(given.get("jac"), name + "."), _second(given.get("hess"), name + ".hess"),
        None, _product(given.get("vjp"), name), 0.0, 0.0 if kind == "eq" else np.inf,
        given.get("sparsity"),
    )  # fmt: skip


def _linear(given: Any, name: str, n: int) -> Linear:
    entries = given.A if hasattr(given.A, "tocoo") else numbers(given.A, name + ".A")
    height = entries.shape[0] if entries.ndim == 2 else 1
    matrix = Pattern(height, n, name + ".A").read(entries)
    if not (finite := np.isfinite(matrix.values)).all():
        k = finite.argmin()
        where = f"{name}.A[{rows_of(matrix.starts)[k]}, {matrix.columns[k]}]"
        raise ValueError(f"{where} is {matrix.values[k]}; every entry must be a finite number")
    keep = np.empty(height, np.int8)
    keep[:] = given.keep_feasible
    return Linear(name + ".", matrix, *read_range(given.lb, given.ub, height, name, "row"), keep)


def _arguments(args: Any) -> tuple[Any, ...]:
    return args if isinstance(args, tuple) else (args,)


def _callable(given: Any, name: str) -> Call:
    if not callable(given):
        raise TypeError(f"{name} must be a function of x, not a {type(given).__name__}")
    return given


def _product(given: Any, name: str) -> Call | None:
    return None if given is None else _callable(given, name + ".vjp")


def _derivative(jac: Any, prefix: str) -> Any:
    if jac is None or callable(jac) or (isinstance(jac, str) and jac in SCHEMES + LIBRARIES):
        return jac
    if isinstance(jac, int | np.bool_):
        return True if jac else None
    error = ValueError if isinstance(jac, str) else TypeError
    ways = ", ".join(map(repr, SCHEMES + LIBRARIES))
    found = repr(jac) if isinstance(jac, str) else f"a {type(jac).__name__}"
    raise error(f"{prefix}jac must be a function, True, None or one of {ways}, not {found}")


def _second(given: Any, name: str) -> Call | None:
    """SciPy's update strategies and difference schemes leave the choice to the method."""
    if given is None or isinstance(given, str) or hasattr(given, "get_matrix"):
        return None
    return _callable(given, name)
