"""From functions and bounds in the form of `x0` to those of the flat vector, and results back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from lcp.compiler.jit import Vector
from slcp.model.arrays import numbers
from slcp.model.shapes.form import Form, is_number
from slcp.model.statement import Call, Function, Statement, read_statement

_OF_VARIABLES = "x", "jac", "bound_multipliers"  # the fields of a result that have the form


@dataclass(frozen=True)
class _Flat:
    """The user's function, as one of the flat x."""

    fun: Call
    form: Form
    answer: str = ""  # "gradient", "rows" or "square", if it has the form too
    what: str = ""
    paired: bool = False  # that answer follows a value
    along: bool = False  # the second argument is a direction

    def __call__(self, x: Any, *more: Any) -> Any:
        if self.along:
            more = self.form.shaped(more[0]), *more[1:]
        found = self.fun(self.form.shaped(x), *more)
        if not self.paired:
            return self._read(found) if self.answer else found
        is_pair = isinstance(found, tuple | list) and len(found) == 2
        return (found[0], self._read(found[1])) if is_pair else found

    def _read(self, found: Any) -> Any:
        if self.answer != "square":
            return self.form.flat(found, self.what, rows=self.answer == "rows")
        if hasattr(found, "tocoo") or hasattr(found, "matvec"):
            return found
        matrix, n = numbers(found, self.what), self.form.size
        return matrix.reshape(n, n) if matrix.size == n * n else matrix


def _flat_function(given: Function, form: Form) -> Function:
    def flat(name: str, answer: str, **more: bool) -> Any:
        fun = getattr(given, name)
        what = f"the derivative from {given.prefix}{name}"
        return _Flat(fun, form, answer, what, **more) if callable(fun) else fun

    first = "rows" if given.prefix else "gradient"
    return replace(
        given, fun=flat("fun", first, paired=True) if given.jac is True else flat("fun", ""),
        jac=flat("jac", first), vjp=flat("vjp", "gradient"), hess=flat("hess", "square"),
        hessp=flat("hessp", "gradient", along=True),
        pure=hasattr(given.fun, "lower"),  # the mark of `jax.jit`, which the wrapper would hide
    )  # fmt: skip


def _is_pair(given: Any) -> bool:
    return type(given) in (list, tuple) and len(given) == 2


def _ends(form: Form, bounds: Any, what: str) -> tuple[Vector, Vector]:
    """From `Bounds`, a pair (lower, upper) for this whole part, or a dict of such."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # SciPy wraps what is not an array
        bounds = [
            end.item() if getattr(end, "size", 0) == 1 else end for end in (bounds.lb, bounds.ub)
        ]
    if isinstance(bounds, Mapping) and form.kind is dict:
        ends = [_ends(*item) for item in form.items(bounds, what, partial=True)]
        return np.concatenate([end[0] for end in ends]), np.concatenate([end[1] for end in ends])
    if bounds is not None and not _is_pair(bounds):
        raise ValueError(
            f"{what} must be a pair (lower, upper) of numbers or in the form of x0"
            + ", or a dict of such pairs" * (form.kind is dict)
        )
    lower, upper = bounds or (None, None)
    return (
        form.spread(lower, -np.inf, f"the lower end of {what}"),
        form.spread(upper, np.inf, f"the upper end of {what}"),
    )


def _lists_each_variable(bounds: Any, n: int) -> bool:
    """As SciPy's pairs do."""
    if not (type(bounds) in (list, tuple, np.ndarray) and len(bounds) in (0, 1, n)):
        return False
    pairs = bounds.tolist() if isinstance(bounds, np.ndarray) else bounds
    return all(_is_pair(pair) and all(e is None or is_number(e) for e in pair) for pair in pairs)


def read_shaped(
    form: Form, fun: Any, x0: Any, args: Any, jac: Any, hess: Any, hessp: Any, bounds: Any,
    constraints: Any,
) -> Statement:  # fmt: skip
    start = form.point(x0, "x0")
    if not _lists_each_variable(bounds, form.size):
        bounds = Bounds(*_ends(form, bounds, "bounds"))
    statement = read_statement(fun, start, args, jac, hess, hessp, bounds, constraints)
    statement.objective = _flat_function(statement.objective, form)
    statement.blocks = [
        _flat_function(block, form) if isinstance(block, Function) else block
        for block in statement.blocks
    ]
    return statement


def shaped_result(result: Any, form: Form) -> Any:
    """The same result, changed in place."""
    result.update({name: form.shaped(result[name]) for name in _OF_VARIABLES if name in result})
    return result


def flat_result(result: Any, form: Form, what: str) -> Any:
    """A copy. Anything that is not a result is left for its reader to refuse."""
    if not isinstance(result, dict):
        return result
    fields = [name for name in _OF_VARIABLES if result.get(name) is not None]
    return type(result)(
        result, **{name: form.flat(result[name], f"{what}.{name}") for name in fields}
    )
