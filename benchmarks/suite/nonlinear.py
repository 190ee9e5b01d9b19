"""Scalable models with nonlinear rows, in the manner of `models`."""

import numpy as np
from scipy import sparse

from .case import Case, Rows
from .models import grid_steps, noise, pushed_back, side_of


def discs(n: int) -> Case:
    """A short path through a row of discs: an inequality for each."""
    k = n // 2
    each = np.arange(k)
    centres = np.r_[each + 0.3 * noise(k), 1.5 * np.sin(each)]

    def objective(x):
        return 0.5 * np.sum(np.diff(x.reshape(2, k)) ** 2)

    def gradient(x):
        return np.concatenate([pushed_back(np.diff(part)) for part in x.reshape(2, k)])

    rows = Rows(
        lambda x: np.sum((x - centres).reshape(2, k) ** 2, axis=0), lambda x: 2 * (x - centres),
        (np.tile(each, 2), np.arange(2 * k)), -np.inf, np.full(k, 0.5),
    )  # fmt: skip
    return Case(objective, gradient, centres.copy(), rows=rows)


def condensate(n: int) -> Case:
    """The ground state of a repelling gas in a rough potential: one dense equality."""
    potential = 1 + np.sin(np.arange(n) / 3) + 0.3 * noise(n)

    def objective(x):
        return np.sum(np.diff(x) ** 2) + (potential + 0.5 * x * x) @ (x * x)

    def gradient(x):
        return 2 * (pushed_back(np.diff(x)) + (potential + x * x) * x)

    mass = Rows(lambda x: np.array([x @ x]), lambda x: 2 * x, (np.zeros(n), np.arange(n)), [n], [n])
    return Case(objective, gradient, np.full(n, 0.5), rows=mass)


def rope(n: int) -> Case:
    """Unit links that hang from a peg at every twentieth joint, and at the last."""
    k = n // 2
    joint, link = np.arange(k), np.arange(k - 1)
    pegged = np.tile((joint % 20 == 0) | (joint == k - 1), 2)
    start = np.r_[0.7 * joint, np.where(pegged[:k], 0, -3 * abs(np.sin(np.pi * joint / 20)))]
    weight = np.r_[np.zeros(k), np.ones(k)]

    def slopes(x):
        along = 2 * np.diff(x.reshape(2, k)).ravel()
        return np.concatenate([-along, along])

    places = np.tile(link, 4), np.r_[link, k + link, link + 1, k + link + 1]
    rows = Rows(
        lambda x: np.sum(np.diff(x.reshape(2, k)) ** 2, axis=0), slopes, places, np.ones(k - 1), 1
    )
    bounds = np.where(pegged, start, -np.inf), np.where(pegged, start, np.inf)
    return Case(weight.dot, lambda x: weight.copy(), start, *bounds, rows)


def oscillator(n: int) -> Case:
    """A limited force makes a damped pendulum follow a wave. The horizon grows with n."""
    k, h = n // 3, 0.2
    now, ones = np.arange(k - 1), np.ones(k - 1)
    wanted = np.r_[1.5 * np.sin(0.4 * h * np.arange(k)), np.zeros(2 * k)]
    weights = np.repeat([1.0, 0.1, 0.1], k)

    def values(x):
        angle, speed, force = x.reshape(3, k)
        push = force[:-1] - np.sin(angle[:-1]) - 0.5 * speed[:-1]
        return np.concatenate([np.diff(angle) - h * speed[1:], np.diff(speed) - h * push])

    def slopes(x):
        turning = h * np.cos(x[: k - 1])
        return np.concatenate(
            [ones, -ones, -h * ones, ones, (0.5 * h - 1) * ones, turning, -h * ones]
        )

    places = (
        np.r_[np.tile(now, 3), np.tile(k - 1 + now, 4)],
        np.r_[now + 1, now, k + now + 1, k + now + 1, k + now, now, 2 * k + now],
    )
    limit = np.repeat([np.inf, np.inf, 0.7], k)
    limit[[0, k]] = 0  # it starts at rest
    return Case(
        lambda x: 0.5 * weights @ (x - wanted) ** 2, lambda x: weights * (x - wanted),
        np.zeros(3 * k), -limit, limit, Rows(values, slopes, places, np.zeros(2 * k - 2), 0),
    )  # fmt: skip


def furnace(n: int) -> Case:
    """Limited heaters hold a radiating plate near a pattern of temperatures."""
    side = side_of(n / 2)
    k, difference = side**2, grid_steps(side)
    conduction = (difference.T @ difference + 0.1 * sparse.eye_array(k)).tocsr()
    entries, cell = conduction.tocoo(), np.arange(k)
    own = np.flatnonzero(entries.row == entries.col)
    wanted = np.r_[1 + 0.5 * np.sin(cell // side / 2) * np.cos(cell % side / 3), np.zeros(k)]
    weights, fixed = np.repeat([1.0, 0.05], k), np.r_[entries.data, -np.ones(k)]

    def slopes(x):
        values = fixed.copy()
        values[own] += 0.8 * x[:k] ** 3
        return values

    rows = Rows(
        lambda x: conduction @ x[:k] + 0.2 * x[:k] ** 4 - x[k:], slopes,
        (np.r_[entries.row, cell], np.r_[entries.col, k + cell]), np.zeros(k), 0,
    )  # fmt: skip
    return Case(
        lambda x: 0.5 * weights @ (x - wanted) ** 2, lambda x: weights * (x - wanted),
        np.full(2 * k, 0.5), 0, np.repeat([np.inf, 0.8], k), rows,
    )  # fmt: skip


def charges(n: int) -> Case:
    """Repelling points on a sphere: many local minima, and evaluations that cost n²."""
    k = n // 3
    start, apart = noise(k, 3), np.diag(np.full(k, np.inf))
    start *= k**0.5 / np.linalg.norm(start, axis=1, keepdims=True)

    def nearness(x):
        return (sum((part[:, None] - part) ** 2 for part in x.reshape(k, 3).T) + apart) ** -0.5

    def gradient(x):
        points, pull = x.reshape(k, 3), nearness(x) ** 3
        return (pull @ points - pull.sum(axis=1, keepdims=True) * points).ravel()

    rows = Rows(
        lambda x: np.sum(x.reshape(k, 3) ** 2, axis=1), lambda x: 2 * x,
        (np.arange(3 * k) // 3, np.arange(3 * k)), np.full(k, k), k,
    )  # fmt: skip
    return Case(lambda x: 0.5 * nearness(x).sum(), gradient, start.ravel(), rows=rows)
