"""Design in JAX: the lightest cantilever truss that neither breaks nor sags too far.

Each evaluation solves the truss's equilibrium equations, and JAX differentiates through that.

    pip install jax
    python examples/truss_jax.py [picture.png]
"""

import itertools
import sys

import jax.numpy as jnp
import numpy as np
from scipy.optimize import NonlinearConstraint

import slcp

# Metres, kilonewtons and square centimetres.
JOINTS = np.array(list(itertools.product(range(7), range(3))), float)
ANCHORED, TIP = 3, 19  # the first three joints are on the wall
LOAD, STIFFNESS, STRENGTH, SAG, DENSITY = 100.0, 21_000.0, 23.5, 0.02, 0.785
BARS = np.array([
    (a, b) for a, b in itertools.combinations(range(len(JOINTS)), 2)
    if b >= ANCHORED and np.linalg.norm(JOINTS[a] - JOINTS[b]) < 1.5
])  # fmt: skip
SPANS = JOINTS[BARS[:, 1]] - JOINTS[BARS[:, 0]]
LENGTHS = np.linalg.norm(SPANS, axis=1)


def stretch_matrix():
    """From the free joints' displacements to each bar's extension."""
    matrix, bars = np.zeros((len(BARS), len(JOINTS), 2)), np.arange(len(BARS))
    matrix[bars, BARS[:, 1]] = SPANS / LENGTHS[:, None]
    matrix[bars, BARS[:, 0]] = -SPANS / LENGTHS[:, None]
    return matrix[:, ANCHORED:].reshape(len(BARS), -1)


STRETCH = stretch_matrix()
DOWN = -np.eye(STRETCH.shape[1])[2 * (TIP - ANCHORED) + 1]


def mass(areas):
    return DENSITY * LENGTHS @ areas


def usage(areas):
    """Each bar's stress, and last the tip's sag, as a share of what is allowed."""
    stiffness = (STRETCH.T * (STIFFNESS * areas / LENGTHS)) @ STRETCH
    moves = jnp.linalg.solve(stiffness, LOAD * DOWN)
    return jnp.append(STIFFNESS * (STRETCH @ moves) / LENGTHS / STRENGTH, DOWN @ moves / SAG)


def problem():
    limits = NonlinearConstraint(usage, -1, 1, jac="jax")
    return slcp.Problem(
        mass, np.full(len(BARS), 20.0), jac="jax", bounds=(0.1, 100), constraints=limits
    )


def draw(result, path):
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 2.8), layout="constrained")
    axes = figure.subplots()
    bars = LineCollection(
        JOINTS[BARS], linewidths=0.3 + result.x / 3, array=result.constr[:-1], cmap="coolwarm",
        clim=(-1, 1), capstyle="round",
    )  # fmt: skip
    axes.add_collection(bars)
    axes.annotate("", JOINTS[TIP] - [0, 0.7], JOINTS[TIP], arrowprops={"arrowstyle": "-|>"})
    axes.axvline(0, color="black")
    axes.set(aspect="equal", xlim=(-0.2, 6.3), ylim=(-0.3, 2.3), title=f"{result.fun:.0f} kg")
    figure.colorbar(bars, label="stress / strength", shrink=0.8)
    figure.savefig(path)


def main(picture=None):
    result = slcp.solve(problem())
    print(result)
    if picture:
        draw(result, picture)
    return result


if __name__ == "__main__":
    main(*sys.argv[1:])
