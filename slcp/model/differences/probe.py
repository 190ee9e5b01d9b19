"""Evaluations at displaced points, here or on workers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lcp.compiler.jit import Indices, Matrix, Vector
from slcp.model.arrays import DOUBLE, Array, numbers, vector


class Output(NamedTuple):
    """One function, and where its values lie among those of all."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    span: slice
    what: str


class Chart(NamedTuple):
    """Coordinates s that stand for the point origin + sᵀ rays."""

    origin: Vector
    rays: Matrix
    lower: Vector
    upper: Vector


class NotComplex(Exception):
    """A function gave a real answer to a complex question."""


class Sampler(NamedTuple):
    """The outputs at x, with each group of variables in turn moved to its targets."""

    outputs: list[Output]

    def __call__(self, job: tuple[Array, Array, list[Any], Chart | None]) -> Array:
        x, targets, groups, chart = job
        table = np.empty((len(groups), self.outputs[-1].span.stop), x.dtype)
        for g, members in enumerate(groups):
            for fun, args, span, what in self.outputs:
                if chart is None:
                    point = x.copy()
                    point[members] = targets[members]
                else:
                    point = chart.origin + targets[members] * chart.rays[members]
                    point = np.minimum(np.maximum(point, chart.lower), chart.upper)
                value, size = fun(point, *args), span.stop - span.start
                if x.dtype.kind == "c":
                    table[g, span] = _complex(value, size, what)
                elif size == 1 and isinstance(value, float):
                    table[g, span.start] = value
                elif type(value) is np.ndarray and value.shape == (size,) and value.dtype is DOUBLE:
                    table[g, span] = value
                else:
                    table[g, span] = vector(value, size, what)
        return table


def _complex(value: Any, size: int, what: str) -> Array:
    array = numbers(value, what)
    if array.dtype.kind != "c" or array.size != size:
        raise NotComplex
    return array.ravel()


class Probe:
    """A sampler that counts its points, and shares them out if there are workers."""

    def __init__(self, outputs: list[Output], counts: Indices, workers: Any) -> None:
        self.outputs, self.counts = outputs, counts
        self._sampler = Sampler(outputs)
        self._workers = None
        if not (isinstance(workers, int) and workers == 1):
            from slcp.support.workers import Workers

            self._workers = Workers(workers, self._sampler)

    def sample(self, x: Array, targets: Array, groups: list[Any], chart: Chart | None) -> Array:
        self.counts[0] += len(groups)
        if self._workers is None or len(groups) <= 1:
            return self._sampler((x, targets, groups, chart))
        share = -(-len(groups) // self._workers.width)
        jobs = [(x, targets, groups[g : g + share], chart) for g in range(0, len(groups), share)]
        return np.concatenate(self._workers.map(jobs))

    def close(self) -> None:
        if self._workers is not None:
            self._workers.close()
