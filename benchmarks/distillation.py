"""A distillation column by collocation, after section 5.2.2 of Wächter's thesis.

    python benchmarks/distillation.py --elements 150 1500
    python benchmarks/distillation.py --elements 10 20 --cases all

Three components of constant relative volatility are separated in 37 stages, from the reflux drum
down to the reboiler, at a constant vapour flow. Liquid leaves each stage over a weir. The column
starts in a steady state, and the reflux must take the distillate to a higher purity. Each element
has three Radau points, and each point 111 states, their slopes, 222 algebraic variables and the
control. So 1,500 elements give 2,002,500 variables and 4,500 degrees of freedom.
"""

import argparse
import resource
import time

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import slcp

POINTS, POWERS = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1]), np.arange(1, 4)
# OMEGA[r, q] integrates, up to point r, the polynomial that is 1 at point q and 0 at the others.
OMEGA = POINTS[:, None] ** POWERS / POWERS @ np.linalg.inv(POINTS[:, None] ** (POWERS - 1))

# A stage's variables: holdup and liquid fractions, their slopes, the third fraction, the vapour's
# fractions, the temperature over the second component's boiling point, and the liquid's outflow.
M, X1, X2, DM, DX1, DX2, X3, Y1, Y2, Y3, T, L = range(KINDS := 12)
LIQUID, VAPOUR, SLOPES = (X1, X2, X3), (Y1, Y2, Y3), (DX1, DX2)
VOLATILITY, HEAT = np.array([1.5, 1.0, 0.7]), 10.0  # K = volatility exp(HEAT (1 − 1/T))
BOILUP, FEED = 3.2, np.array([0.5, 0.3, 0.2])  # kmol/min
TRAY, VESSEL, HORIZON = 0.5, 5.0, 300.0  # first holdups in kmol, and minutes
# The control is the fraction of the drum's outflow that returns to the column.
FIRST_REFLUX, USUAL_REFLUX, REFLUX_RANGE = 0.82, 0.835, (0.75, 0.87)
PURITY, UNIT, EFFORT = 0.95, 0.01, 0.1  # f is the mean of error² + EFFORT move², in this unit

CASES = {
    "bfgs": {"method": "ipm-reduced", "hessian": "bfgs"},
    "sr1": {"method": "ipm-reduced", "hessian": "sr1"},
    **{
        name: {"method": "ipm-reduced", "hessian": "differences", "reduced_system": name}
        for name in ("explicit", "pcg1", "pcg2")
    },
    "slcp": {},
    "ipm": {"method": "ipm"},
    "ipm-differences": {"method": "ipm", "hessian": "differences"},
}


def above(values):
    """What the stage above holds; zero for the drum."""
    return np.concatenate((0 * values[..., :1], values[..., :-1]), axis=-1)


def below(values):
    return np.concatenate((values[..., 1:], 0 * values[..., :1]), axis=-1)


class Column:
    """Each point has its KINDS × stages variables, and then its control."""

    def __init__(self, elements, stages=37):
        self.elements, self.stages, self.points = elements, stages, 3 * elements
        self.width = KINDS * stages + 1
        self.n, stage = self.points * self.width, np.arange(stages)
        self.feed = FEED.sum() * (stage == stages // 2)
        self.rising, self.arriving = BOILUP * (stage > 0), BOILUP * (stage < stages - 1)
        self.first = self._steady_state()
        self.weir = self.first[L] / self.first[M] ** 1.5
        self.x0 = np.tile(np.append(self.first, FIRST_REFLUX), self.points)
        self.weights = np.tile(OMEGA[-1], elements) / elements / UNIT**2
        self._plan_jacobian()

    def split(self, x):
        """The variables by kind, point and stage, and the controls."""
        table = x.reshape(self.points, self.width)
        return table[:, :-1].reshape(self.points, KINDS, -1).swapaxes(0, 1), table[:, -1]

    def _steady_state(self):
        state, stage = np.zeros((KINDS, self.stages)), np.arange(self.stages)
        state[M] = np.where(self.rising * self.arriving, TRAY, VESSEL)
        state[L] = FIRST_REFLUX * BOILUP + self.feed.cumsum()
        state[L, 0], state[L, -1] = BOILUP, state[L, -1] - BOILUP
        inflow = above(state[L]) * np.where(stage == 1, FIRST_REFLUX, 1.0)
        x = np.outer(FEED, np.ones(self.stages))
        for _ in range(300):  # the balances are linear once the K-values are fixed
            for c, k in enumerate(VOLATILITY[:, None] / (VOLATILITY @ x)):
                balance = np.diag(state[L] + self.rising * k)
                balance -= np.diag(inflow[1:], -1) + np.diag(BOILUP * k[1:], 1)
                x[c] = np.linalg.solve(balance, self.feed * FEED[c])
            x /= x.sum(axis=0)
        state[LIQUID, :], state[VAPOUR, :] = x, VOLATILITY[:, None] * x / (VOLATILITY @ x)
        state[T] = 1 / (1 + np.log(VOLATILITY @ x) / HEAT)
        return state

    def _flows(self, x):
        v, reflux = self.split(x)
        passed = np.ones((self.points, self.stages))  # of the liquid that leaves the stage above
        passed[:, 1] = reflux
        return v, passed, passed * above(v[L]), np.exp(HEAT * (1 - 1 / v[T]))

    def rows(self, x):
        v, _, inflow, k = self._flows(x)
        rows = [v[VAPOUR[c]] - VOLATILITY[c] * k * v[LIQUID[c]] for c in range(3)]
        rows.append(v[L] - self.weir * abs(v[M]) ** 1.5)
        rows.append(v[DM] - inflow + v[L] - self.arriving + self.rising - self.feed)
        for c in range(2):
            own, vapour = v[LIQUID[c]], v[VAPOUR[c]]
            gain = inflow * (above(own) - own) + self.arriving * (below(vapour) - own)
            gain += self.feed * (FEED[c] - own) - self.rising * (vapour - own)
            rows.append(v[M] * v[SLOPES[c]] - gain)
        return np.stack(rows, axis=1).ravel()

    def _derivatives(self, x):
        """Kind of row, kind of variable (None for the control), shift in stages, and values."""
        v, passed, inflow, k = self._flows(x)
        warming, drum = k * HEAT / v[T] ** 2, v[L][:, :1]
        for c in range(3):
            yield from ((c, VAPOUR[c], 0, 1.0), (c, LIQUID[c], 0, -VOLATILITY[c] * k))
            yield c, T, 0, -VOLATILITY[c] * warming * v[LIQUID[c]]
        yield from ((3, L, 0, 1.0), (3, M, 0, -1.5 * self.weir * v[M] / abs(v[M]) ** 0.5))
        yield from ((4, DM, 0, 1.0), (4, L, 0, 1.0), (4, L, -1, -passed), (4, None, 0, -drum))
        for c, row in enumerate((5, 6)):
            drop = v[LIQUID[c]] - above(v[LIQUID[c]])
            yield from ((row, M, 0, v[SLOPES[c]]), (row, SLOPES[c], 0, v[M]))
            yield from ((row, L, -1, passed * drop), (row, None, 0, drum * drop))
            yield row, LIQUID[c], 0, inflow + self.arriving - self.rising + self.feed
            yield row, LIQUID[c], -1, -inflow
            yield from ((row, VAPOUR[c], 0, self.rising), (row, VAPOUR[c], 1, -self.arriving))

    def _plan_jacobian(self):
        """Every point has the same pattern. Its entries are numbered by term and stage."""
        stage, entries = np.arange(self.stages), []
        for term, (row, kind, shift, _) in enumerate(self._derivatives(self.x0)):
            used = stage[1:2] if kind is None else stage[np.isin(stage + shift, stage)]
            columns = (
                0 * used + self.width - 1 if kind is None else kind * self.stages + used + shift
            )
            entries.append((term * self.stages + used, row * self.stages + used, columns))
        numbers, rows, columns = np.concatenate(entries, axis=1)
        self._terms, self._order = len(entries), numbers[np.lexsort((columns, rows))]
        point = sparse.csr_array((np.ones(rows.size), (rows, columns)))
        self._pattern = sparse.kron(sparse.eye_array(self.points), point, format="csr")

    def jacobian(self, x):
        terms, pattern = np.empty((self.points, self._terms, self.stages)), self._pattern
        for term, (*_, values) in enumerate(self._derivatives(x)):
            terms[:, term] = values
        values = terms.reshape(self.points, -1).take(self._order, axis=1).ravel()
        return sparse.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)

    def linear_rows(self):
        """Fractions sum to 1. A state is its element's first value plus its slopes' integral."""
        eye, kron, size = sparse.eye_array, sparse.kron, self.stages

        def kinds(first, count=1):
            return eye(count * size, self.width, k=first * size, format="csr")

        sums = sparse.vstack([sum(map(kinds, phase)) for phase in (LIQUID, VAPOUR)])
        before = kron(eye(self.elements, k=-1), sparse.csr_array([[0, 0, 1.0]] * 3), format="csr")
        inside = kron(eye(self.elements), OMEGA * HORIZON / self.elements, format="csr")
        states = kron(eye(self.points) - before, kinds(M, 3), format="csr")
        states -= kron(inside, kinds(DM, 3), format="csr")
        matrix = sparse.vstack((kron(eye(self.points), sums, format="csr"), states), format="csr")
        matrix.eliminate_zeros()
        later = np.zeros(3 * size * (self.points - 3))
        targets = np.r_[np.ones(2 * size * self.points), np.tile(self.first[:3].ravel(), 3), later]
        return LinearConstraint(matrix, targets, targets)

    def objective(self, x):
        v, reflux = self.split(x)
        return self.weights @ ((v[X1, :, 0] - PURITY) ** 2 + EFFORT * (reflux - USUAL_REFLUX) ** 2)

    def gradient(self, x):
        (v, reflux), gradient = self.split(x), np.zeros((self.points, self.width))
        gradient[:, X1 * self.stages] = 2 * self.weights * (v[X1, :, 0] - PURITY)
        gradient[:, -1] = 2 * EFFORT * self.weights * (reflux - USUAL_REFLUX)
        return gradient.ravel()

    def arguments(self):
        lower, upper = np.full(self.n, -np.inf), np.full(self.n, np.inf)
        self.split(lower)[1][:], self.split(upper)[1][:] = REFLUX_RANGE
        balances = NonlinearConstraint(self.rows, 0, 0, jac=self.jacobian)
        return {
            "fun": self.objective, "x0": self.x0, "jac": self.gradient,
            "constraints": [balances, self.linear_rows()], "bounds": Bounds(lower, upper),
        }  # fmt: skip


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--elements", type=int, nargs="+", default=[150])
    parser.add_argument("--cases", nargs="+", default=["pcg2"], choices=[*CASES, "all"])
    parser.add_argument("--limit", type=float, default=np.inf, help="seconds for each solve")
    parser.add_argument("--disp", action="store_true")
    args = parser.parse_args()
    print(f"{'case':16} variables  freedom  status      {'f':10} iterations  gradients  CPU s  GB")
    for case in CASES if "all" in args.cases else args.cases:
        slcp.solve(**Column(4, stages=9).arguments(), **CASES[case])  # compiles
        for elements in args.elements:
            column = Column(elements)
            arguments, start = column.arguments(), time.process_time()
            result = slcp.solve(**arguments, **CASES[case], maxtime=args.limit, disp=args.disp)
            seconds, peak = time.process_time() - start, resource.getrusage(0).ru_maxrss / 1e6
            print(
                f"{case:16} {column.n:9} {column.points:8}  {result.status.name:11} "
                f"{result.fun:<10.6f} {result.nit:10} {result.njev:10} {seconds:6.1f} {peak:4.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
