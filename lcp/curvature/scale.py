"""The diagonal W that equilibrates a Hessian H, so that H + W is diagonally dominant once both its
sides are scaled. For a convex H, a change of the variables' units changes W as it changes H.

The scaling is Ruiz's, by each row's largest entry. One by the rows' sums would diverge where a
variable multiplies many others that have no curvature of their own.
"""

import numpy as np

from lcp.compiler.jit import Indices, Vector, ix, kernel

SWEEPS = 14  # each halves the logarithm of a bad scale
BALANCED = 2.0  # no row's largest entry is off by more than this factor


@kernel
def equilibrate(
    starts: Indices, columns: Indices, values: Vector, x: Vector, least: float, scale: Vector,
    units: Vector, sums: Vector,
) -> None:  # fmt: skip
    """Write W to `scale`, given the lower triangle; leave it if H is zero.

    Relative to its size, no variable gets less than `least` times the mean, and one without
    curvature gets the geometric mean. The last two arrays are work space.
    """
    n, last = scale.size, False
    for j in range(n):
        units[j] = max(1.0, abs(x[j]))
    for sweep in range(SWEEPS + 1):
        for i in range(n):
            total, own = 0.0, units[i]
            for k in range(ix(starts[i]), ix(starts[i + 1])):
                j, entry = ix(columns[k]), abs(values[k])
                total = total + entry * units[j] if last else max(total, entry * units[j])
                sums[j] = sums[j] + entry * own if last else max(sums[j], entry * own)
            sums[i] = total
        if last:
            break
        last = True
        for j in range(n):
            top = sums[j] * units[j]
            if top > 0.0:
                units[j] /= np.sqrt(top)
                last &= 1.0 / BALANCED < top < BALANCED or sweep == SWEEPS - 1
    mean, logs, curved = 0.0, 0.0, 0
    for j in range(n):
        sums[j] *= max(1.0, x[j] * x[j]) / units[j]
        mean += sums[j] / n
    if not 0.0 < mean < np.inf:
        return
    for j in range(n):
        if sums[j] > 0.0:
            sums[j] = max(sums[j], least * mean)
            logs, curved = logs + np.log(sums[j]), curved + 1
    typical = np.exp(logs / curved)
    for j in range(n):
        scale[j] = (sums[j] if sums[j] > 0.0 else typical) / max(1.0, x[j] * x[j])
