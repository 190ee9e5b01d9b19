"""Optimal control by collocation: swing a pole upright on a cart, with the least effort.

No derivative is written by hand. The Jacobian comes from complex steps, grouped by its sparsity
pattern, so it is exact and costs ten evaluations however fine the grid is.

    python examples/swing_up.py [picture.png]
"""

import sys

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint

import slcp

CART, POLE, LENGTH, GRAVITY = 1.0, 0.3, 0.5, 9.81
KNOTS, DURATION = 101, 2.0
STEP = DURATION / (KNOTS - 1)
# Each knot holds position, angle, their two rates, and the force.
START, GOAL = [0, 0, 0, 0], [1, np.pi, 0, 0]
LIMITS = np.array([1.05, np.inf, np.inf, np.inf, 11.0])


def rates(knots):
    _, angle, speed, spin, force = knots.T
    sin, cos = np.sin(angle), np.cos(angle)
    push = (force + POLE * sin * (LENGTH * spin**2 + GRAVITY * cos)) / (CART + POLE * sin**2)
    return np.stack([speed, spin, push, -(push * cos + GRAVITY * sin) / LENGTH], axis=1)


def defects(x):
    """How far each step misses the trapezoidal rule."""
    knots = x.reshape(KNOTS, 5)
    slopes = rates(knots)
    return np.diff(knots[:, :4], axis=0) - STEP / 2 * (slopes[1:] + slopes[:-1])


def effort(x):
    weights = np.zeros((KNOTS, 5))
    weights[:, 4] = STEP
    weights[[0, -1]] /= 2
    return weights.ravel() @ x**2, 2 * weights.ravel() * x


def problem(goal=GOAL):
    lower, upper = np.tile(-LIMITS, (KNOTS, 1)), np.tile(LIMITS, (KNOTS, 1))
    lower[[0, -1], :4] = upper[[0, -1], :4] = START, goal
    neighbours = sparse.eye_array(KNOTS - 1, KNOTS) + sparse.eye_array(KNOTS - 1, KNOTS, k=1)
    pattern = sparse.kron(neighbours, np.ones((4, 5)))
    return slcp.Problem(
        effort,
        np.linspace([*START, 0], [*goal, 0], KNOTS).ravel(),
        jac=True,
        bounds=Bounds(lower.ravel(), upper.ravel()),
        constraints=NonlinearConstraint(defects, 0, 0, jac="cs", finite_diff_jac_sparsity=pattern),
    )


def draw(result, path):
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    position, angle, _, _, force = result.x.reshape(KNOTS, 5).T
    figure = Figure(figsize=(8, 2.8), layout="constrained")
    motion, push = figure.subplots(1, 2, width_ratios=[3, 2])
    for k in range(0, KNOTS, 2):
        tip = position[k] + LENGTH * np.sin(angle[k]), -LENGTH * np.cos(angle[k])
        color = colormaps["viridis"](k / KNOTS)
        motion.plot([position[k], tip[0]], [0, tip[1]], "o-", color=color, markersize=3, lw=1)
    motion.set(aspect="equal", xlabel="position (m)", title="the pole, from dark to light")
    push.plot(STEP * np.arange(KNOTS), force)
    push.set(xlabel="time (s)", title="force (N)")
    figure.savefig(path)


def main(picture=None):
    result = slcp.solve(problem())
    print(result)
    if picture:
        draw(result, picture)
    return result


if __name__ == "__main__":
    main(*sys.argv[1:])
