"""Scalable models with bounds or linear rows. Each takes roughly the number of variables.

Units are chosen so that gradients stay near 1 at every size: on a fine grid in physical units,
the start itself would pass a test of stationarity.
"""

import numpy as np
from scipy import sparse

from .case import Case, linear_rows


def noise(*shape: int) -> np.ndarray:
    return np.random.default_rng(shape).standard_normal(shape)


def side_of(n: float) -> int:
    return max(4, round(n**0.5))


def steps(n: int) -> sparse.csr_array:
    """The differences between n neighbours on a line."""
    return sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n), format="csr")


def grid_steps(side: int) -> sparse.csr_array:
    """The differences between neighbours on a square grid, down and then across."""
    line, same = steps(side), sparse.eye_array(side)
    return sparse.vstack([sparse.kron(line, same), sparse.kron(same, line)], format="csr")


def pushed_back(forces: np.ndarray) -> np.ndarray:
    """The transpose of `np.diff`."""
    return -np.diff(forces, prepend=0.0, append=0.0)


def _square(side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Coordinates in [−1, 1] of a grid's points, and which of them lie on its rim."""
    a, b = (part.ravel() for part in np.meshgrid(*[np.linspace(-1, 1, side)] * 2))
    return a, b, np.maximum(abs(a), abs(b)) == 1


def valleys(n: int) -> Case:
    """Curved valleys like Rosenbrock's, of varied steepness, each tied to the next."""
    k = n // 2
    steepness = 10 + 90 * np.sin(np.arange(k)) ** 2

    def objective(x):
        a, b = x[:k], x[k:]
        return steepness @ (b - a * a) ** 2 + np.sum((1 - a) ** 2) + np.sum(np.diff(a) ** 2)

    def gradient(x):
        a, wall = x[:k], 2 * steepness * (x[k:] - x[:k] ** 2)
        return np.concatenate([2 * (a - 1 - a * wall + pushed_back(np.diff(a))), wall])

    return Case(objective, gradient, np.r_[-1 + 0.1 * noise(k), np.ones(k)])


def units(n: int) -> Case:
    """An easy convex function of variables whose units span two and a half decades."""
    scale, target = 10 ** (1.25 * np.sin(np.arange(n))), noise(n)

    def objective(x):
        miss = scale * x - target
        return np.sum(np.hypot(1, miss) + 0.1 * miss**2) + 0.5 * np.sum(np.diff(scale * x) ** 2)

    def gradient(x):
        miss = scale * x - target
        return scale * (miss / np.hypot(1, miss) + 0.2 * miss + pushed_back(np.diff(scale * x)))

    return Case(objective, gradient, np.zeros(n))


def obstacle(n: int) -> Case:
    """A membrane, fixed at its rim, stretched over bumps."""
    side = side_of(n)
    (a, b, rim), difference = _square(side), grid_steps(side)
    stiffness = (difference.T @ difference).tocsr()
    bumps = side * (0.5 - a * a - b * b + 0.1 * np.cos(9 * a) * np.cos(7 * b))
    bounds = np.where(rim, 0, bumps), np.where(rim, 0, np.inf)
    return Case(lambda x: 0.5 * x @ (stiffness @ x), stiffness.dot, np.zeros(side**2), *bounds)


def film(n: int) -> Case:
    """A soap film on a wavy frame."""
    side = side_of(n)
    (a, b, rim), line, first = _square(side), steps(side), sparse.eye_array(side - 1, side)
    down, across = sparse.kron(line, first, "csr"), sparse.kron(first, line, "csr")
    up, back, frame = down.T.tocsr(), across.T.tocsr(), 0.15 * side * np.sin(3 * a) * np.cos(2 * b)

    def gradient(x):
        p, q = down @ x, across @ x
        area = np.sqrt(1 + p * p + q * q)
        return up @ (p / area) + back @ (q / area)

    return Case(
        lambda x: np.sqrt(1 + (down @ x) ** 2 + (across @ x) ** 2).sum(), gradient,
        np.zeros(side**2), np.where(rim, frame, -np.inf), np.where(rim, frame, np.inf),
    )  # fmt: skip


def plate(n: int) -> Case:
    """A clamped plate, loaded until it rests on a stop. Its condition number grows as n²."""
    side = side_of(n)
    line, inner = steps(side + 3) @ steps(side + 4), sparse.eye_array(side + 4, side, k=-2)
    bend, same = line @ inner, sparse.eye_array(side + 2, side, k=-1)
    laplacian = sparse.kron(bend, same) + sparse.kron(same, bend)
    stiffness, stop = (laplacian.T @ laplacian).tocsr(), 1e-3 * (side + 2) ** 4
    return Case(
        lambda x: 0.5 * x @ (stiffness @ x) - x.sum(), lambda x: stiffness @ x - 1,
        np.zeros(side**2), upper=stop,
    )  # fmt: skip


def deblur(n: int) -> Case:
    """A signal in [0, 1] from blurred, noisy readings, with a smoothed total variation."""
    blur, time = np.array([1, 4, 6, 4, 1]) / 16, np.arange(n)
    signal = np.clip(np.sin(time / 7) + np.sin(time / 17), 0, 1)
    readings = np.convolve(signal, blur) + 0.05 * noise(n + 4)

    def objective(x):
        miss = np.convolve(x, blur) - readings
        return 5 * miss @ miss + np.hypot(0.1, np.diff(x)).sum()

    def gradient(x):
        fit, jumps = np.correlate(np.convolve(x, blur) - readings, blur), np.diff(x)
        return 10 * fit + pushed_back(jumps / np.hypot(0.1, jumps))

    return Case(objective, gradient, np.full(n, 0.5), 0, 1)


def portfolio(n: int) -> Case:
    """The least risk, under five factors, for a budget and a return: two dense rows."""
    exposure, own, gain = noise(5, n) / n**0.5, 0.5 + noise(n) ** 2, 1 + np.sin(np.arange(n))
    rows = linear_rows(np.vstack([np.ones(n), gain]), [n, 1.5 * n], [n, np.inf])
    return Case(
        lambda x: 0.5 * (own @ x**2 + 10 * np.sum((exposure @ x) ** 2)),
        lambda x: own * x + 10 * (exposure @ x) @ exposure,
        np.ones(n), 0, 4, rows,
    )  # fmt: skip


def monotone(n: int) -> Case:
    """A robust fit of a rising sequence: an inequality between each pair of neighbours."""
    trend = 0.05 * np.arange(n)
    data = trend + noise(n)
    return Case(
        lambda x: np.hypot(1, x - data).sum(), lambda x: (x - data) / np.hypot(1, x - data),
        trend, rows=linear_rows(steps(n), 0, np.inf),
    )  # fmt: skip


def transport(n: int) -> Case:
    """A table with given sums of rows and columns, at the least cost less entropy."""
    side = side_of(n)
    cost, ones, same = noise(side, side).ravel(), np.ones((1, side)), sparse.eye_array(side)
    sums = sparse.vstack([sparse.kron(same, ones), sparse.kron(ones, same)], format="csr")[:-1]
    totals = sums @ (1 + 0.5 * np.sin(np.arange(side**2) / side))
    return Case(
        lambda x: x @ (cost + np.log(x)), lambda x: cost + np.log(x) + 1,
        np.ones(side**2), 1e-6, np.inf, linear_rows(sums, totals, totals),
    )  # fmt: skip


def traffic(n: int) -> Case:
    """Flow across a grid of one-way streets that congest."""
    side = side_of(n / 2)
    balance = grid_steps(side).T.tocsr()[:-1]
    streets = balance.shape[1]
    length, demand = 1 + abs(noise(streets)), balance @ np.ones(streets)
    return Case(
        lambda x: length @ (x + 0.03 * x**5), lambda x: length * (1 + 0.15 * x**4),
        np.zeros(streets), 0, np.inf, linear_rows(balance, demand, demand),
    )  # fmt: skip
