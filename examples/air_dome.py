"""The shape of an inflated roof: the least fabric that holds a given volume and clears a hall.

The unknowns are the heights of an 80 x 80 grid. About 6,000 of them end up free, so the null
space has thousands of dimensions, and the solver is given first derivatives only.

    python examples/air_dome.py [picture.png]
"""

import sys
import time

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

import slcp

SIDE = 80
SPACING = 1 / (SIDE + 1)
EAST, NORTH = np.meshgrid(*[SPACING * np.arange(1, SIDE + 1)] * 2)
HALL = 0.3 * ((abs(EAST - 0.3) < 0.08) & (abs(NORTH - 0.4) < 0.2))
VOLUME = 0.14


def area(heights):
    """The fabric's area and its gradient. The roof is pinned to the ground all round."""
    roof = np.pad(heights.reshape(SIDE, SIDE), 1)
    east, north = np.diff(roof, axis=1) / SPACING, np.diff(roof, axis=0) / SPACING
    # Each cell of the grid is two triangles.
    first = np.sqrt(1 + east[:-1] ** 2 + north[:, :-1] ** 2)
    second = np.sqrt(1 + east[1:] ** 2 + north[:, 1:] ** 2)
    east_pull = east[1:-1] * (1 / first[1:] + 1 / second[:-1])
    north_pull = north[:, 1:-1] * (1 / first[:, 1:] + 1 / second[:, :-1])
    gradient = -SPACING / 2 * (np.diff(east_pull, axis=1) + np.diff(north_pull, axis=0))
    return SPACING**2 / 2 * (first + second).sum(), gradient.ravel()


def problem():
    return slcp.Problem(
        area,
        HALL.ravel(),
        jac=True,
        bounds=Bounds(HALL.ravel(), np.inf),
        constraints=LinearConstraint(np.full(SIDE**2, SPACING**2), VOLUME, VOLUME),
    )


def draw(result, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.6))
    axes = figure.add_axes((0, -0.1, 1, 1.25), projection="3d")
    east, north = np.meshgrid(*[np.linspace(0, 1, SIDE + 2)] * 2)
    roof = np.pad(result.x.reshape(SIDE, SIDE), 1)
    axes.plot_surface(east, north, roof, cmap="viridis", rcount=SIDE, ccount=SIDE)
    axes.set(box_aspect=(1, 1, 0.35), zticks=[0, 0.15, 0.3])
    axes.view_init(25, -115)
    figure.savefig(path)


def main(picture=None):
    began = time.perf_counter()
    result = slcp.solve(problem())
    print(result)
    free = np.count_nonzero(result.x > HALL.ravel())
    print(f"{free} free heights; {time.perf_counter() - began:.2f} s, with any compilation")
    if picture:
        draw(result, picture)
    return result


if __name__ == "__main__":
    main(*sys.argv[1:])
