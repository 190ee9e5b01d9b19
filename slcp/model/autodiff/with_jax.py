"""Derivatives from JAX, in double precision whatever JAX's global setting."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from slcp.model.statement import Function
from slcp.support.extras import require

jax: Any = require("jax", 'jac="jax"')
doubles = (jax if hasattr(jax, "enable_x64") else require("jax.experimental", "")).enable_x64

DENSE_HESSIAN = 100  # variables; with more, products that follow the sparsity cost less

Call = Callable[..., Any]


def flattened(fun: Call, args: tuple[Any, ...]) -> Call:
    def flat(x: Any) -> Any:
        leaves = jax.tree_util.tree_leaves(fun(x, *args))
        return jax.numpy.concatenate([jax.numpy.ravel(leaf) for leaf in leaves]).astype(x.dtype)

    return flat


def _value(f: Call, x: Any) -> Any:
    return f(x)


def _jacobian(f: Call, x: Any) -> Any:
    return (jax.jacrev if jax.eval_shape(f, x).size <= x.size else jax.jacfwd)(f)(x)


def _vjp(f: Call, x: Any, weights: Any) -> Any:
    return jax.vjp(f, x)[1](weights)[0]


def _jvp(f: Call, x: Any, v: Any) -> Any:
    return jax.jvp(f, (x,), (v,))[1]


def _hessian(f: Call, x: Any, weights: Any) -> Any:
    return jax.jacfwd(lambda at: _vjp(f, at, weights))(x)


def _hessian_product(f: Call, x: Any, weights: Any, v: Any) -> Any:
    return _jvp(lambda at: _vjp(f, at, weights), x, v)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _shared(operation: Call, fun: Call, args: tuple[Any, ...], *inputs: Any) -> Any:
    return operation(flattened(fun, args), *inputs)


class _Operation:
    """Runs in the fastest way that the function allows, found at the first call.

    Compiled code freezes the data that a function captures, so it is kept from one solve to the
    next only if the function is `pure` or the user has already applied `jax.jit`. Code that
    branches on values runs as it is.
    """

    def __init__(self, operation: Call, function: Function, *fixed: Any) -> None:
        def plain(x: Any, *more: Any) -> Any:
            return operation(flattened(function.fun, function.args), jax.numpy.asarray(x), *more)

        self._ways, self._fixed = [jax.jit(plain), plain], fixed
        if function.pure or hasattr(function.fun, "lower"):
            self._ways.insert(0, functools.partial(_shared, operation, function.fun, function.args))

    def __call__(self, x: Vector, *more: Vector) -> Any:
        with doubles(True):
            while len(self._ways) > 1:
                try:
                    answer = np.asarray(self._ways[0](x, *self._fixed, *more))
                except Exception:  # if it is the user's own, the plain way raises it again
                    del self._ways[0]
                else:
                    del self._ways[1:]
                    return answer
            return np.asarray(self._ways[0](x, *self._fixed, *more))


def adapt(function: Function, x0: Vector, certain: bool) -> Function:
    """If not `certain` that the function is written for JAX, one that is not is left alone."""
    if not certain:
        try:
            with doubles(True):
                jax.eval_shape(flattened(function.fun, function.args), x0)
        except jax.errors.TracerBoolConversionError:
            pass  # JAX can follow a branch, though it cannot compile one
        except Exception:
            return function
    weights = () if function.prefix else (np.ones(1),)  # the objective is one row of weight 1
    adapted = function.with_args_bound(_Operation(_value, function))
    if function.prefix:
        adapted.jac, adapted.jvp = _Operation(_jacobian, function), _Operation(_jvp, function)
        adapted.vjp = adapted.vjp or _Operation(_vjp, function)
    else:
        adapted.jac = _Operation(_vjp, function, *weights)
    if function.hess is None and function.hessp is None:
        adapted.hessp = _Operation(_hessian_product, function, *weights)
        if x0.size <= DENSE_HESSIAN:
            adapted.hess = _Operation(_hessian, function, *weights)
    return adapted
