"""Eight doubles at a time: explicit SIMD for the loops that LLVM does not vectorize by itself.

A `Lanes` value lives in registers. LLVM splits it to fit the processor, so the code is portable.
Each function's Python body states its meaning, and is what runs where `simd` cannot.
"""

from typing import TypeVar

import numpy as np
from numba.extending import overload

from lcp.compiler.internals import TUNED
from lcp.compiler.jit import Vector

WIDTH = 8
Lanes = Vector
T = TypeVar("T")


def _vectorized(function: T) -> T:
    if TUNED:
        from lcp.compiler.simd import register

        register(function)
    else:
        overload(function, strict=False)(lambda *arguments: function)
    return function


@_vectorized
def load(array: Vector, start: int) -> Lanes:
    return array[start : start + WIDTH].copy()


@_vectorized
def store(array: Vector, start: int, value: Lanes) -> None:
    array[start : start + WIDTH] = value


@_vectorized
def splat(value: float) -> Lanes:
    return np.full(WIDTH, value)


@_vectorized
def times(a: Lanes, b: Lanes) -> Lanes:
    return a * b


@_vectorized
def fma(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    return a * b + c


@_vectorized
def total(a: Lanes) -> float:
    return float(a.sum())


@_vectorized
def larger(a: Lanes, b: Lanes) -> Lanes:
    """The larger of a and |b| in each lane, and a where b is NaN."""
    return np.fmax(a, np.abs(b))


@_vectorized
def highest(a: Lanes) -> float:
    return float(a.max())
