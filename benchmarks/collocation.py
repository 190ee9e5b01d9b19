"""A control problem with many equations and few degrees of freedom, from first derivatives.

    python benchmarks/collocation.py [elements ...]

A batch reactor turns A into B at the rate u, and wastes A at the rate u²/2. The task is the most B
at time 1, with 0 <= u <= 5. As in section 5.2.1 of Wächter's thesis,
the states are polynomials on finite elements, given by their slopes at three Radau points and
their values at the ends. The control is constant on each of 100 stretches.
"""

import sys
import time

import numpy as np
from scipy import sparse
from scipy.optimize import NonlinearConstraint

import slcp

POINTS = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
# OMEGA[r, q] integrates, up to point r, the polynomial that is 1 at point q and 0 at the others.
POWERS = np.arange(1, 4)
OMEGA = POINTS[:, None] ** POWERS / POWERS @ np.linalg.inv(POINTS[:, None] ** (POWERS - 1))


class Reactor:
    """The variables are A's slopes and ends, then B's slopes and ends, then the controls."""

    def __init__(self, elements, controls=100):
        self.elements, self.controls, self.n = elements, controls, 8 * elements + controls
        select = sparse.eye_array(self.n, format="csr")
        a_slopes, a_ends, b_slopes, b_ends, u = (
            select[part] for part in np.split(np.arange(self.n), elements * np.array([3, 4, 7, 8]))
        )
        each, before = sparse.eye_array(elements), sparse.eye_array(elements, k=-1)
        inside, across = (sparse.kron(each, rows / elements) for rows in (OMEGA, OMEGA[-1:]))
        # Linear maps from x to A and u at the collocation points. A starts at 1.
        self.a = (sparse.kron(before, np.ones((3, 1))) @ a_ends + inside @ a_slopes).tocsr()
        self.a_start = np.arange(3 * elements) < 3
        self.u = u[np.arange(3 * elements) * controls // (3 * elements)]
        self.slopes = a_slopes, b_slopes
        self.continuity = sparse.vstack(
            [(each - before) @ e - across @ s for e, s in ((a_ends, a_slopes), (b_ends, b_slopes))]
        ).tocsr()
        self.gradient = -b_ends[[-1]].toarray().ravel()
        self.x0 = a_ends.sum(axis=0) + u.sum(axis=0)

    def rows(self, x):
        a, u, jumps = self.a @ x + self.a_start, self.u @ x, self.continuity @ x
        jumps[0] -= 1
        rates = -(u + u * u / 2) * a, u * a
        return np.concatenate(
            [*(s @ x - r for s, r in zip(self.slopes, rates, strict=True)), jumps]
        )

    def jacobian(self, x):
        a, u, times = self.a @ x + self.a_start, self.u @ x, sparse.diags_array
        loss = self.slopes[0] + times(u + u * u / 2) @ self.a + times((1 + u) * a) @ self.u
        gain = self.slopes[1] - times(u) @ self.a - times(a) @ self.u
        return sparse.vstack([loss, gain, self.continuity], format="csr")

    def arguments(self):
        bounds = np.tile([-np.inf, np.inf], (self.n, 1))
        bounds[-self.controls :] = 0, 5
        return {
            "fun": lambda x: self.gradient @ x, "x0": self.x0, "jac": lambda x: self.gradient,
            "constraints": NonlinearConstraint(self.rows, 0, 0, jac=self.jacobian),
            "bounds": bounds,
        }  # fmt: skip


def main(sizes):
    slcp.solve(**Reactor(100).arguments(), method="ipm-reduced")  # compiles
    print("elements  variables  status   yield     iterations  CPU s  ms per 1,000 variables")
    for elements in sizes:
        reactor = Reactor(elements)
        start = time.process_time()
        result = slcp.solve(**reactor.arguments(), method="ipm-reduced")
        seconds = time.process_time() - start
        print(
            f"{elements:8} {reactor.n:10}  {result.status.name:8} {-result.fun:.6f} "
            f"{result.nit:11} {seconds:6.2f} {1e6 * seconds / reactor.n:10.1f}"
        )


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [1600, 3200, 6300, 12500, 25000])
