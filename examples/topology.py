"""The stiffest cantilever for a given amount of material: topology optimization.

The unknowns are the densities of a 90 x 36 grid. Each evaluation is a finite-element simulation,
and brings its gradient. The solve is given 60 of them, and returns the best design so far.

    python examples/topology.py [picture.png]
"""

import sys

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter
from scipy.optimize import LinearConstraint

import slcp

WIDTH, HEIGHT, FILL = 90, 36, 0.4
POWER, VOID = 3, 1e-6  # stiffness is VOID + density ** POWER, so grey material does not pay


def element_stiffness(poisson=0.3):
    """Of a unit square in plane stress, with its corners in the order 00, 01, 10, 11."""
    law = np.array([[1, poisson, 0], [poisson, 1, 0], [0, 0, (1 - poisson) / 2]]) / (1 - poisson**2)
    gauss, total = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3), 0.0
    for a in gauss:
        for b in gauss:
            dx, dy = np.kron([-1, 1], [1 - b, b]), np.kron([1 - a, a], [-1, 1])
            strain = np.array([np.kron(dx, [1, 0]), np.kron(dy, [0, 1]), np.c_[dy, dx].ravel()])
            total += strain.T @ law @ strain / 4
    return total


ELEMENT = element_stiffness()
NODES = np.arange(2 * (WIDTH + 1) * (HEIGHT + 1)).reshape(WIDTH + 1, HEIGHT + 1, 2)
FREEDOMS = np.dstack([NODES[:-1, :-1], NODES[:-1, 1:], NODES[1:, :-1], NODES[1:, 1:]])
FREEDOMS = FREEDOMS.reshape(-1, 8)
LOAD = -1.0 * (np.arange(NODES.size) == NODES[-1, HEIGHT // 2, 1])  # down, at the free end


def smoothed(x):
    """The filter that sets the least size of a member. It is symmetric, and keeps the volume."""
    return gaussian_filter(x.reshape(WIDTH, HEIGHT), 1.0, mode="reflect").ravel()


def compliance(x):
    """The work of the load, and its gradient."""
    density, offsets = smoothed(x), FREEDOMS[0]
    band = np.zeros((offsets.max() + 1, NODES.size))
    for i, j in zip(*np.tril_indices(8), strict=True):
        band[offsets[i] - offsets[j], FREEDOMS[:, j]] += (VOID + density**POWER) * ELEMENT[i, j]
    band[0, NODES[0].ravel()] += 1e9  # the wall
    u = solveh_banded(band, LOAD, lower=True)
    energies = np.sum(u[FREEDOMS] @ ELEMENT * u[FREEDOMS], axis=1)
    return LOAD @ u, smoothed(-POWER * density ** (POWER - 1) * energies)


def problem():
    count = WIDTH * HEIGHT
    volume = LinearConstraint(np.full(count, 1 / count), ub=FILL)
    return slcp.Problem(
        compliance, np.full(count, FILL), jac=True, bounds=(0, 1), constraints=volume
    )


def draw(result, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 6 * HEIGHT / WIDTH))
    axes = figure.add_axes((0, 0, 1, 1))
    axes.imshow(smoothed(result.x).reshape(WIDTH, HEIGHT).T, cmap="gray_r", vmin=0, vmax=1)
    axes.set_axis_off()
    figure.savefig(path)


def main(picture=None):
    # With a slow simulator, add journal="cantilever.jsonl": then a crash loses nothing.
    result = slcp.solve(problem(), maxfev=60)
    print(f"compliance {compliance(problem().x0)[0]:.1f} at the start, and {result.fun:.1f} after")
    print(f"{result.nfev} simulations, with {result.x.mean():.1%} of the space filled")
    if picture:
        draw(result, picture)
    return result


if __name__ == "__main__":
    main(*sys.argv[1:])
