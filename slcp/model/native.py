"""Lets kernels call functions that were compiled with Numba, with no Python in between.

A short function is written for each shape of problem and compiled once per process. Whatever it
cannot answer (an exception, a wrong size, the limit on evaluations) it passes to Python, which
repeats the call and so raises the user's own exception.
"""

import functools
import time
from typing import Any

import numba
import numpy as np
from numba.experimental import structref
from numba.extending import is_jitted

from lcp.compiler.foreign import call
from lcp.compiler.handles import address_of, opener
from lcp.compiler.interrupts import interrupts_held
from lcp.compiler.jit import Indices, Vector, kernel
from lcp.core import oracle
from lcp.core.evaluator import Evaluator
from lcp.linalg.sparse import add_transposed, multiply
from slcp.model.calls import LinearRows, Objective, Rows

POLL_SECONDS = 0.005  # kernels cannot know what a call costs, so the bridge polls by itself
LONGEST_STRIDE = 1024  # calls between polls; bounds the delay if calls suddenly grow costly
COUNTDOWN, BUDGET = range(2)  # slots of the gauge

_SOURCE = """
def evaluate(x, g, c, y, scalars, counts, gauge, edges, spare, data):
    if scalars[REQUEST] == VALUES:
        if counts[0] >= gauge[BUDGET]:
            return False
        fits = True
{values}
        counts[0] += fits
        return fits
    fits = True
{gradient}
    return fits

def answer(token):
    x, g, c, y, scalars, wiring, counts, gauge, edges, spare, data = opened(token).contents
    done = False
    try:
        done = evaluate(x, g, c, y, scalars, counts, gauge, edges, spare, data)
    except Exception:
        pass
    finish(done, scalars, wiring, gauge)
"""


@kernel
def _store(source: Vector, out: Vector, start: int, stop: int, scale: float) -> bool:
    if source.size != stop - start:
        return False
    for i in range(source.size):
        out[start + i] = scale * source[i] if scale != 0.0 else 0.0
    return True


@kernel
def _same(a: Vector, b: Vector) -> bool:
    equal = True
    for j in range(a.size):
        equal &= a[j] == b[j]
    return equal


@kernel
def _subtract(rows: Vector, weights: Vector, out: Vector) -> bool:
    """out −= rowsᵀ weights, for a flattened dense matrix."""
    if rows.size != weights.size * out.size:
        return False
    for i in range(weights.size):
        if weights[i] != 0.0:
            for j in range(out.size):
                out[j] -= weights[i] * rows[i * out.size + j]
    return True


@kernel
def _finish(done: bool, scalars: Vector, wiring: Indices, gauge: Indices) -> None:
    gauge[COUNTDOWN] -= 1
    if done and gauge[COUNTDOWN] > 0:
        scalars[oracle.ANSWERED] = 1.0
        return
    if done:
        scalars[oracle.REQUEST] = oracle.POLL
    call(wiring[oracle.POLLER], 0)


@numba.njit
def _flat(value: Any) -> Vector:
    return np.asarray(value, np.float64).ravel()


@structref.register
class _BoxType(numba.types.StructRef):
    """Holds a tuple of any type, and is found again from its address."""


structref.define_boxing(_BoxType, structref.StructRefProxy)


def _lines(plan: tuple[tuple[str, Any, Any], ...]) -> tuple[list[str], list[str]]:
    """The answers to VALUES and GRADIENT. `spare` keeps a paired gradient, and its x."""
    if plan[0][0] == "paired":
        values = ["f, slopes = fun0(x.copy(), *data[0])", "counts[1] += 1"]
        values += ["fits &= store(flat(slopes), spare, 0, x.size, 1.0)"]
        values += ["store(x, spare, x.size, spare.size, 1.0)"]
        # If Python made the latest evaluation, it also holds the gradient.
        gradient = ["if not same(x, spare[x.size :]): return False", "slopes = spare[: x.size]"]
    else:
        values = ["f = fun0(x.copy(), *data[0])"]
        gradient = ["slopes = flat(jac0(x.copy(), *data[0]))", "counts[1] += 1"]
    values.append("scalars[OBJECTIVE] = f")
    gradient.append("fits &= store(slopes, g, 0, x.size, scalars[WEIGHT])")
    for k, (kind, _, _) in enumerate(plan[1:], 1):
        span, inputs = f"edges[{k - 1}]:edges[{k}]", f"x.copy(), *data[{k}]"
        if kind == "linear":
            values.append(f"multiply(*data[{k}], x, c[{span}])")
            gradient.append(f"add_transposed(*data[{k}], -1.0, y[{span}], g)")
            continue
        values.append(f"fits &= store(flat(fun{k}({inputs})), c, edges[{k - 1}], edges[{k}], 1.0)")
        if kind == "vjp":
            product = f"jac{k}(x.copy(), y[{span}].copy(), *data[{k}])"
            gradient.append(f"fits &= subtract(flat({product}), np.ones(1), g)")
        else:
            gradient.append(f"fits &= subtract(flat(jac{k}({inputs})), y[{span}], g)")
    return values, gradient


@functools.lru_cache(maxsize=32)
@interrupts_held()
def _compiled(plan: tuple[tuple[str, Any, Any], ...], data_type: Any) -> Any:
    """The C function and the maker of its token; None if Numba cannot type the calls."""
    reals, integers = numba.float64[::1], numba.int64[::1]
    contents_type = numba.types.Tuple([reals] * 5 + [integers] * 4 + [reals, data_type])
    box_type: Any = _BoxType([("contents", contents_type)])
    scope = {name: getattr(oracle, name) for name in ("REQUEST", "VALUES", "OBJECTIVE", "WEIGHT")}
    scope |= {"BUDGET": BUDGET, "np": np, "opened": opener(box_type), "finish": _finish}
    scope |= {"flat": _flat, "store": _store, "subtract": _subtract, "same": _same}
    scope |= {"multiply": multiply, "add_transposed": add_transposed}
    for k, (_, fun, jac) in enumerate(plan):
        scope[f"fun{k}"], scope[f"jac{k}"] = fun, jac
    values, gradient = _lines(plan)
    source = _SOURCE.format(
        values="\n".join(" " * 8 + line for line in values),
        gradient="\n".join(" " * 4 + line for line in gradient),
    )
    exec(source, scope)
    scope["evaluate"] = numba.njit(no_cpython_wrapper=True)(scope["evaluate"])

    def pack(contents: Any) -> Any:
        box = structref.new(box_type)
        box.contents = contents
        return box, address_of(box)

    try:
        return numba.cfunc("void(int64)")(scope["answer"]), numba.njit(pack)
    except numba.core.errors.NumbaError:
        return None


class Bridge:
    def __init__(self, function: Any, box: Any, token: int, gauge: Indices) -> None:
        self.entry = function.address, token
        self._alive, self._gauge = (function, box), gauge
        self._stride, self._polled = 1, time.monotonic()

    def pace(self) -> None:
        """Set the number of calls until the next poll from the time that the last ones took."""
        if self._gauge[COUNTDOWN] <= 0:
            now = time.monotonic()
            fitting = int(self._stride * POLL_SECONDS / max(now - self._polled, 1e-9))
            self._stride = max(1, min(fitting, 4 * self._stride, LONGEST_STRIDE))
            self._gauge[COUNTDOWN], self._polled = self._stride, now


def bridge(
    model: Evaluator, objective: Objective, blocks: list[Rows | LinearRows], maxfev: int
) -> Bridge | None:
    """None unless every function, and a derivative of each, is compiled."""
    paired = objective.jac is True
    plan = [
        ("paired" if paired else "jac", objective.fun, objective.fun if paired else objective.jac)
    ]
    data = [objective.args]
    for block in blocks:
        if isinstance(block, LinearRows):
            plan.append(("linear", multiply, multiply))
            data.append(tuple(block.matrix))
        else:
            plan.append(("vjp" if block.vjp else "jac", block.fun, block.vjp or block.jac))
            data.append(block.args)
    if not all(is_jitted(fun) and is_jitted(jac) for _, fun, jac in plan):
        return None
    gauge = np.array([1, maxfev])
    edges = np.array([0, *(block.span.stop for block in blocks)])
    spare = np.full(2 * model.n * paired, np.nan)
    contents = *model.channel.buffers, model.counts, gauge, edges, spare, tuple(data)
    try:
        compiled = _compiled(tuple(plan), numba.typeof(tuple(data)))
    except ValueError:  # an argument that Numba has no type for
        return None
    if compiled is None:
        return None
    box, token = compiled[1](contents)
    return Bridge(compiled[0], box, token, gauge)
