"""A parametric solve as a function that JAX can transform.

The solver runs on the host, in double precision whatever JAX's setting: at once if the parameters
are at hand, and through a callback if they are being traced. Solves are remembered by their
parameters, so a derivative finds its factors again. One that was forgotten is repeated.
"""

import functools
import itertools
import math
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lcp.compiler.jit import Vector
from slcp.derivative.parametric import Parametric, Solved
from slcp.derivative.refusal import ONLY_FIRST
from slcp.model.statement import Call
from slcp.support.extras import require

jax: Any = require("jax", 'library="jax"')

from slcp.model.autodiff.with_jax import doubles, flattened  # noqa: E402

jnp = jax.numpy

# The solves that are remembered have so many variables in all, and their number is in this range.
REMEMBERED_VARIABLES, REMEMBERED_SOLVES = 20_000, (2, 256)


class Layout(NamedTuple):
    """How p is rebuilt from a flat vector of its real numbers and a list of its other leaves."""

    tree: Any
    shapes: tuple[tuple[int, ...] | None, ...]  # None for a leaf that is not real

    def rebuild(self, flat: Any, others: Any) -> Any:
        leaves, rest, start = [], iter(others), 0
        for shape in self.shapes:
            size = 0 if shape is None else math.prod(shape)
            leaves.append(
                next(rest) if shape is None else flat[start : start + size].reshape(shape)
            )
            start += size
        return self.tree.unflatten(leaves)


def _conditions(functions: Any, layout: Layout, others: Any, x: Any, weights: Any, p: Any) -> Any:
    def outputs(at: Any) -> Any:
        args = (layout.rebuild(p, others),)
        return jnp.concatenate([flattened(fun, args)(at) for fun in functions])

    values, pull = jax.vjp(outputs, x)
    return pull(weights)[0], values[1:]


def _push(
    functions: Any, layout: Layout, others: Any, p: Any, x: Any, weights: Any, dp: Any
) -> Any:
    return jax.jvp(
        functools.partial(_conditions, functions, layout, others, x, weights), [p], [dp]
    )[1]


def _pull(
    functions: Any, layout: Layout, others: Any, p: Any, x: Any, weights: Any, uv: Any
) -> Any:
    return jax.vjp(functools.partial(_conditions, functions, layout, others, x, weights), p)[1](uv)


_COMPILED = {way: jax.jit(way, static_argnums=(0, 1)) for way in (_push, _pull)}


class _Mixed:
    def __init__(self, functions: list[Call], layout: Layout, others: Any, p: Vector) -> None:
        self._fixed, self._numbers = (tuple(functions), layout), (others, p)

    def _run(self, way: Call, x: Vector, weight: float, y: Vector, vectors: Any) -> Any:
        inputs = *self._numbers, x, np.append(weight, -y), vectors
        with doubles(True):
            try:
                found = _COMPILED[way](*self._fixed, *inputs)
            except (TypeError, IndexError):  # JAX's errors for code that branches on values
                found = way(*self._fixed, *jax.tree_util.tree_map(jnp.asarray, inputs))
            return tuple(map(np.asarray, found))

    def push(self, x: Vector, weight: float, y: Vector, dp: Vector) -> tuple[Vector, Vector]:
        return self._run(_push, x, weight, y, dp)

    def pull(self, x: Vector, weight: float, y: Vector, u: Vector, v: Vector) -> Vector:
        return self._run(_pull, x, weight, y, (u, v))[0]


class _Host:
    """The side that runs outside JAX's transformations."""

    def __init__(self, parametric: Parametric) -> None:
        self.parametric, self.n = parametric, parametric.statement.x0.size
        self._room = int(np.clip(REMEMBERED_VARIABLES // self.n, *REMEMBERED_SOLVES))
        self._solves: OrderedDict[Any, Solved] = OrderedDict()
        self._lock = threading.Lock()

    def solved(self, layout: Layout, flat: Any, others: Any, afresh: bool) -> Solved:
        p, others = np.array(flat, float), [np.array(leaf) for leaf in others]
        key = layout, p.tobytes(), *((leaf.shape, leaf.dtype, leaf.tobytes()) for leaf in others)
        if afresh or (solved := self._solves.get(key)) is None:
            with doubles(True):
                given = jax.tree_util.tree_map(jnp.asarray, layout.rebuild(p, others))
            mixed = _Mixed(self.parametric.functions, layout, others, p)
            solved = Solved(self.parametric, given, p.size, mixed)
            with self._lock:
                self._solves.pop(key, None)
                self._solves[key] = solved
                if len(self._solves) > self._room:
                    self._solves.popitem(last=False)
        return solved


def _on_host(work: Call, size: int, dtype: Any, *inputs: Any) -> Any:
    """A vector from `work`, padded with zeros to this size."""

    def padded(*arrays: Any) -> Any:
        found, answer = work(*arrays), np.zeros(size, dtype)
        answer[: found.size] = found
        return answer

    if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree_util.tree_leaves(inputs)):
        with jax.core.eval_context():  # so that the user's exceptions come out unchanged
            return jnp.asarray(padded(*inputs))
    return _called_back(padded, size, np.dtype(dtype), inputs)


def _called_back(work: Call, size: int, dtype: Any, inputs: Any) -> Any:
    """Arrays travel as bytes. The callback may run in a thread where double precision is off,
    though it is on in the caller's, and there JAX would round them."""
    leaves, tree = jax.tree_util.tree_flatten(jax.tree_util.tree_map(jnp.asarray, inputs))
    forms = [(leaf.dtype, leaf.shape) for leaf in leaves]

    def in_bytes(*packed: Any) -> Any:
        pairs = zip(packed, forms, strict=True)
        arrays = [np.array(data).view(kind).reshape(shape) for data, (kind, shape) in pairs]
        return work(*tree.unflatten(arrays)).view(np.uint8)

    answer = jax.ShapeDtypeStruct((size * dtype.itemsize,), np.uint8)
    packed = [leaf.ravel().view(np.uint8) for leaf in leaves]
    return jax.pure_callback(in_bytes, answer, *packed, vmap_method="sequential").view(dtype)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _solution(host: _Host, layout: Layout, flat: Any, others: Any) -> Any:
    def work(*p: Any) -> Vector:
        return host.solved(layout, *p, afresh=True).x  # type: ignore[misc]

    return _on_host(work, host.n, flat.dtype, flat, others)


@_solution.defjvp
def _solution_jvp(host: _Host, layout: Layout, primals: Any, tangents: Any) -> Any:
    flat, others = _not_again(primals[0]), primals[1]
    x, size = _solution(host, layout, flat, others), max(host.n, flat.size)

    def product(transposed: bool, _: Any, vector: Any) -> Any:
        def work(flat: Any, others: Any, x: Any, vector: Any) -> Vector:
            given = np.array(vector, float)[: x.size if transposed else flat.size]
            return host.solved(layout, flat, others, afresh=False).apply(given, transposed)

        return _on_host(work, size, flat.dtype, flat, others, x, vector)  # x: run after the solve

    # This is JAX's one public way to state a linear map with its transpose. It must be square.
    ways = functools.partial(product, False), functools.partial(product, True)
    change = jnp.pad(tangents[0], (0, size - flat.size))
    return x, jax.lax.custom_linear_solve(lambda v: v, change, *ways)[: host.n]


@jax.custom_jvp
def _not_again(flat: Any) -> Any:
    return flat


@_not_again.defjvp
def _refuse_second_derivatives(primals: Any, tangents: Any) -> Any:
    raise NotImplementedError(ONLY_FIRST)


def layer(parametric: Parametric) -> Callable[[Any], Any]:
    host = _Host(parametric)

    def solution(p: Any) -> Any:
        leaves, tree = jax.tree_util.tree_flatten(p)
        leaves = [jnp.asarray(leaf) for leaf in leaves]
        if any(map(jnp.iscomplexobj, leaves)):
            raise TypeError("p must be real; split complex parameters into their two parts")
        real = [jnp.issubdtype(leaf.dtype, jnp.floating) for leaf in leaves]
        shapes = tuple(leaf.shape if r else None for leaf, r in zip(leaves, real, strict=True))
        parts = [leaf.ravel() for leaf in itertools.compress(leaves, real)] or [jnp.zeros(0)]
        others = [leaf for leaf, r in zip(leaves, real, strict=True) if not r]
        return _solution(host, Layout(tree, shapes), jnp.concatenate(parts), others)

    return solution
