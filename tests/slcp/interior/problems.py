"""Small problems with exact second derivatives, as arguments of `solve`."""

import numpy as np
from scipy.optimize import NonlinearConstraint


def counterexample(weight=1):
    """(3.26) of Wächter's thesis, on which every step along the linearized rows jams.

    Unless the second row weighs more than 2, the sum of the violations has a local minimum at −1.
    """
    rows = NonlinearConstraint(
        lambda x: [x[0] ** 2 - x[1] - 1, weight * (x[0] - x[2] - 0.5)], 0, 0,
        jac=lambda x: [[2 * x[0], -1, 0], [weight, 0, -weight]],
        hess=lambda x, y: np.diag([2 * y[0], 0, 0]),
    )  # fmt: skip
    return {
        "fun": lambda x: x[0], "x0": [-2.0, 3, 1], "jac": lambda x: [1, 0, 0], "constraints": rows,
        "hess": lambda x: np.zeros((3, 3)), "bounds": [(None, None), (0, None), (0, None)],
    }  # fmt: skip


def maratos(angle):
    """Powell's example, started on the circle at this angle from the solution (1, 0)."""
    circle = NonlinearConstraint(
        lambda x: x @ x, 1, 1, jac=lambda x: 2 * x, hess=lambda x, y: 2 * y[0] * np.eye(2)
    )
    return {
        "fun": lambda x: 2 * (x @ x - 1) - x[0], "x0": [np.cos(angle), np.sin(angle)],
        "jac": lambda x: 4 * x - [1, 0], "hess": lambda x: 4 * np.eye(2), "constraints": circle,
    }  # fmt: skip


def with_hessians(planted, **changes):
    rows = NonlinearConstraint(
        planted.c, planted.cl, planted.cu, jac=planted.jacobian,
        hess=lambda x, y: np.diag(2 * y @ planted.bends),
    )  # fmt: skip

    def hess(x):
        return np.diag(planted.weights * np.cosh(x - planted.x))

    return planted.arguments(hess=hess, constraints=rows) | changes
