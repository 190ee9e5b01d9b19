"""Eight doubles at a time: explicit SIMD for the loops that LLVM does not vectorize by itself.

A `Lanes` value lives in registers. LLVM splits it to fit the processor, so the code is portable.
Each function's Python body states its meaning, and is what runs with the JIT off.
"""

from collections.abc import Callable
from typing import Any, NewType, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from lcp.jit import Vector

WIDTH = 8
Lanes = NewType("Lanes", Vector)
T = TypeVar("T")

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INT32 = ir.IntType(32)


class _LanesType(numba.types.Type):
    """The Numba type of a `Lanes` value."""


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _LanesType("Lanes")


def _lowered(result: Any, emit: Callable[..., Any]) -> Callable[[T], T]:
    """Compile calls of the decorated function to the instructions that `emit` writes."""

    def register(function: Any) -> Any:
        count = function.__code__.co_argcount
        typers = {1: lambda a: result, 2: lambda a, b: result, 3: lambda a, b, c: result}
        type_callable(function)(lambda context: typers[count])
        lower_builtin(function, *[numba.types.Any] * count)(emit)
        return function

    return register


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    start = context.cast(builder, values[1], signature.args[1], numba.intp)
    if context.enable_boundscheck:
        for index in (start, builder.add(start, start.type(WIDTH - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.bitcast(builder.gep(array.data, [start]), _VECTOR.as_pointer())


def _emit_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=8)


def _emit_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature, values), align=8)
    return context.get_dummy_value()


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT32, WIDTH)(order))


def _emit_splat(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = context.cast(builder, values[0], signature.args[0], numba.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _INT32(0))
    return _shuffle(builder, first, [0] * WIDTH)


def _emit_times(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.fmul(*values)


def _emit_fma(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    product = builder.fmul(values[0], values[1], flags=["contract"])
    return builder.fadd(product, values[2], flags=["contract"])


def _emit_total(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector = values[0]
    for distance in (4, 2, 1):
        partner = _shuffle(builder, vector, [lane ^ distance for lane in range(WIDTH)])
        vector = builder.fadd(vector, partner)
    return builder.extract_element(vector, _INT32(0))


@_lowered(_LANES, _emit_load)
def load(array: Vector, start: int) -> Lanes:
    return Lanes(array[start : start + WIDTH].copy())


@_lowered(numba.void, _emit_store)
def store(array: Vector, start: int, value: Lanes) -> None:
    array[start : start + WIDTH] = value


@_lowered(_LANES, _emit_splat)
def splat(value: float) -> Lanes:
    return Lanes(np.full(WIDTH, value))


@_lowered(_LANES, _emit_times)
def times(a: Lanes, b: Lanes) -> Lanes:
    return Lanes(a * b)


@_lowered(_LANES, _emit_fma)
def fma(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    return Lanes(a * b + c)


@_lowered(numba.float64, _emit_total)
def total(a: Lanes) -> float:
    return float(a.sum())
