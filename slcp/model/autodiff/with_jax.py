"""Derivatives from JAX, in double precision whatever JAX's global setting."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from slcp.model.autodiff.tentative import Tentative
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


def _jacobian_in_other_mode(f: Call, x: Any) -> Any:
    return (jax.jacfwd if jax.eval_shape(f, x).size <= x.size else jax.jacrev)(f)(x)


def _vjp(f: Call, x: Any, weights: Any) -> Any:
    return jax.vjp(f, x)[1](weights)[0]


def _vjp_forward(f: Call, x: Any, weights: Any) -> Any:
    return jax.jacfwd(lambda at: weights @ f(at))(x)


def _jvp(f: Call, x: Any, v: Any) -> Any:
    return jax.jvp(f, (x,), (v,))[1]


def _hessian(pull: Call, f: Call, x: Any, weights: Any) -> Any:
    return jax.jacfwd(lambda at: pull(f, at, weights))(x)


def _hessian_product(pull: Call, f: Call, x: Any, weights: Any, v: Any) -> Any:
    return _jvp(lambda at: pull(f, at, weights), x, v)


# The forms of each operation, best first. A `custom_vjp`, as in `odeint`, has no forward mode, and
# `lax.while_loop` has no reverse mode.
_JACOBIANS, _PULLS = (_jacobian, _jacobian_in_other_mode), (_vjp, _vjp_forward)
_HESSIANS = tuple(functools.partial(_hessian, pull) for pull in _PULLS)
_HESSIAN_PRODUCTS = tuple(functools.partial(_hessian_product, pull) for pull in _PULLS)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _shared(operation: Call, fun: Call, args: tuple[Any, ...], *inputs: Any) -> Any:
    return operation(flattened(fun, args), *inputs)


class _Operation:
    """Runs in the fastest way that the function allows, found at the first call.

    Compiled code freezes the data that a function captures, so it is kept from one solve to the
    next only if the function is `pure` or the user has already applied `jax.jit`. Code that
    branches on values runs as it is.
    """

    def __init__(self, forms: Sequence[Call], function: Function, *fixed: Any) -> None:
        self._forms, self._function, self._fixed = forms, function, fixed
        self._way: Call | None = None
        self.size = 0  # of the first answer

    def _ways(self) -> Iterator[Call]:
        fun, args = self._function.fun, self._function.args

        def plain(form: Call) -> Call:
            return lambda x, *more: form(flattened(fun, args), jax.numpy.asarray(x), *more)

        if self._function.pure or hasattr(fun, "lower"):
            yield from (functools.partial(_shared, form, fun, args) for form in self._forms)
        yield from (jax.jit(plain(form)) for form in self._forms)
        yield from map(plain, self._forms)

    def __call__(self, x: Vector, *more: Vector) -> Any:
        with doubles(True):
            if self._way is not None:
                return np.asarray(self._way(x, *self._fixed, *more))
            errors = []
            for way in self._ways():
                try:
                    answer = np.asarray(way(x, *self._fixed, *more))
                except Exception as error:
                    errors.append(error)
                else:
                    self._way, self.size = way, answer.size
                    return answer
        raise errors[-len(self._forms)]  # of the best form, uncompiled: perhaps the user's own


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
    value = _Operation([_value], function)
    adapted = function.with_args_bound(value)

    def tentative(forms: Sequence[Call], weighted: bool, along: bool) -> Tentative:
        """The objective is one row of weight 1, so only rows are passed their weights."""
        fixed = [np.ones(1)] * (weighted and not function.prefix)
        operation = _Operation(forms, function, *fixed)

        def trial() -> Any:
            weights = [np.ones(value.size)] * (weighted and not fixed)
            return operation(x0, *weights, *[np.ones(x0.size)] * along)

        return Tentative(operation, trial)

    if function.prefix:
        adapted.jac, adapted.jvp = _Operation(_JACOBIANS, function), tentative([_jvp], False, True)
        adapted.vjp = adapted.vjp or tentative([_vjp], True, False)
    else:
        adapted.jac = _Operation(_PULLS, function, np.ones(1))
    if function.hess is None and function.hessp is None:
        adapted.hessp = tentative(_HESSIAN_PRODUCTS, True, True)
        if x0.size <= DENSE_HESSIAN:
            adapted.hess = tentative(_HESSIANS, True, False)
    return adapted
