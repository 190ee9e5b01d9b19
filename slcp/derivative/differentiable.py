"""A solve as a function of its parameters, for JAX or PyTorch to differentiate."""

import importlib
import inspect
from collections.abc import Callable
from typing import Any

from slcp.derivative.parametric import Parametric
from slcp.model.statement import Call, Function, read_statement
from slcp.options import LIBRARIES
from slcp.options.fields import as_number

_SUPPLIED = ("args", "jac", "hess", "hessp", "derivatives")


def differentiable(
    fun: Call,
    x0: Any,
    *,
    bounds: Any = None,
    constraints: Any = (),
    library: str = "jax",
    **options: Any,
) -> Callable[[Any], Any]:
    """The function from parameters p to the x that minimizes `fun(x, p)`, from the start x0.

    `fun` and the constraints' functions take (x, p), and are written for `library`: "jax" or
    "torch". p is an array, or arrays nested in tuples, lists and dicts. `options` go to `solve`.

    The function works under JAX's `grad`, `jacobian`, `jvp`, `jit` and `vmap`, or under PyTorch's
    autograd. A failed solve gives NaN, and so does a derivative that does not exist or cannot be
    trusted. Either draws an `OptimizeWarning` that names the cause. Second derivatives raise.
    """
    if library not in LIBRARIES:
        raise ValueError(f"library must be 'jax' or 'torch', not {library!r}")
    for name in options.keys() & _SUPPLIED:
        raise TypeError(
            f"differentiable takes no {name}: data go in p, and derivatives come from {library}"
        )
    if as_number(options.get("obj_scaling_factor")) < 0:
        raise ValueError("differentiable only minimizes; negate fun, not obj_scaling_factor")
    statement = read_statement(fun, x0, (), None, None, None, bounds, constraints)
    statement.objective = _with_parameters(statement.objective, library)
    statement.blocks = [
        _with_parameters(block, library) if isinstance(block, Function) else block
        for block in statement.blocks
    ]
    module = importlib.import_module(f"slcp.derivative.with_{library}")
    return module.layer(Parametric(statement, options))


def _with_parameters(given: Function, library: str) -> Function:
    """A function of (x, p) alone, whose derivatives all come from the library."""
    fun, args = given.fun, given.args
    takes_p = _accepts(fun, 2 + len(args)) or not _accepts(fun, 1 + len(args))
    if not (takes_p or given.prefix):
        raise TypeError("fun must take the variables and the parameters, as fun(x, p)")
    return Function(
        given.prefix, (lambda x, p: fun(x, p, *args)) if takes_p else lambda x, p: fun(x, *args),
        (), library, lower=given.lower, upper=given.upper, sparsity=given.sparsity, pure=True,
    )  # fmt: skip


def _accepts(fun: Call, count: int) -> bool:
    try:
        inspect.signature(fun).bind(*range(count))
    except (TypeError, ValueError):  # the second is from built-in functions with no signature
        return False
    return True
