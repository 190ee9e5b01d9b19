"""How coarse a function's values are, whatever their type says.

A model in single precision, or one that reads its answers from a text file, may well return a
Python float. Its values give it away: at irregular points they all have few bits or few digits.
"""

from decimal import Decimal

import numpy as np

from lcp.compiler.jit import Vector
from lcp.linalg.dense import irregular
from slcp.model.arrays import Array
from slcp.model.differences.probe import Probe
from slcp.model.differences.stencil import Site

SINGLE = float(np.finfo(np.float32).eps)
FEW_DIGITS = 12  # one double in a thousand or more prints this briefly by chance
WITNESSES = 4  # values that must all be brief before rounding is believed
# Irregular, and long enough to move a value that has only four digits.
_STRIDES = 0.01 * np.sqrt([2.0, 3.0, 5.0, 7.0])
FLAT = 1e-13  # a relative change in the objective that is mostly rounding
FELT = 1e-5  # the relative change in it that a move of 1 / GROWTH of the sizes should cause
GROWTH = 100
NO_BOUND = 1e19  # a box as wide as this says nothing about its variable


def _is_single(value: float) -> bool:
    return (abs(np.frexp(value)[0]) * 2**24).is_integer()


def _is_brief(value: float) -> bool:
    return float(f"{value:.{FEW_DIGITS}g}") == value


def looks_rounded(samples: Array, base: Vector) -> bool:
    """A quick test of one function's samples, at no cost in evaluations."""
    if samples.size == 0:
        return False
    value = float(samples.flat[(samples != base).argmax()])
    return _is_brief(value) or _is_single(value)


def measure_rounding(probe: Probe, site: Site, relative: Vector, absolute: Vector) -> None:
    """Raise each output's relative and absolute rounding error to what a few more values show."""
    up, down = site.upper - site.x, site.x - site.lower
    reach = np.where(up >= down, np.minimum(up, site.sizes), -np.minimum(down, site.sizes))
    reach *= irregular(site.x.size, 1) ** 2  # lest the changes cancel
    moved = int(abs(reach).argmax()) if site.chart is not None else slice(None)
    table = np.concatenate(
        [probe.sample(site.x, site.x + stride * reach, [moved], site.chart) for stride in _STRIDES]
    )
    for output in probe.outputs:
        part = table[:, output.span]
        values = np.unique(part[(part != site.base[output.span]) & np.isfinite(part)])
        witnesses = values[:: max(1, values.size // WITNESSES)].tolist()
        if len(witnesses) < 2:
            continue
        if all(map(_is_single, witnesses)):
            relative[output.span] = np.maximum(relative[output.span], SINGLE)
        elif all(map(_is_brief, witnesses)):
            last_digit = min(int(Decimal(repr(value)).as_tuple().exponent) for value in witnesses)
            absolute[output.span] = 10.0**last_digit / 2


def felt_sizes(probe: Probe, site: Site, width: Vector, samples: Array) -> Vector | None:
    """Larger sizes, if the first output seems flat only because the start is tiny in its box."""
    f, sizes = site.base[0], site.sizes
    wide = (width > GROWTH**2 * sizes) & (width < NO_BOUND)
    if not wide.any() or abs(samples[:, 0] - f).max() > FLAT * abs(f):
        return None
    room = np.where(site.upper - site.x >= site.x - site.lower, site.upper, site.lower) - site.x
    fractions = (1 + irregular(sizes.size) / 2) / GROWTH  # lest the changes cancel
    while (growing := wide & (sizes <= width)).any():
        target = site.x + fractions * np.clip(room, -sizes, sizes)
        if not abs(probe.sample(site.x, target, [wide], None)[0, 0] - f) <= FELT * abs(f):
            return None if sizes is site.sizes else sizes
        sizes = np.where(growing, GROWTH * sizes, sizes)
    return None
