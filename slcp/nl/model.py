"""A model from a .nl file, as a problem and as an evaluator."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from lcp.compiler.forks import share_with_forks
from lcp.compiler.jit import Indices, Vector, has_handles
from lcp.core.evaluator import Evaluator, Sparse
from slcp.equations.blocks import Blocks
from slcp.nl.file.errors import printable
from slcp.nl.operations import ABS, PIECEWISE
from slcp.nl.tape.gradients import Plan, accumulate, plan_gradients
from slcp.nl.tape.layout import Tape
from slcp.nl.tape.sweeps import forward, gradient, new_machine
from slcp.problem import Problem

if TYPE_CHECKING:
    from slcp.nl.tape.hessian import HessianPlan, Outline, SecondOrder
    from slcp.nl.tape.squares import Squares

share_with_forks("slcp.nl.tape.hessian", "slcp.nl.tape.squares", "slcp.nl.tape.by_blocks")

NO_ROWS = np.zeros(0)
VISITS_PER_POLL = 100_000  # to nodes, between two looks at the limits
EDGE_WORK = 3.0  # of a forward and a reverse sweep, for each edge of the graph


class TapeProblem(Problem):
    """What `slcp.read_nl` returns. It holds only arrays that are never written to."""

    def __init__(self, tape: Tape, start: Vector, lower: Vector, upper: Vector) -> None:
        self._tape, self._start = tape, start
        self._lower, self._upper = lower, upper  # variables, then rows
        self._row_names: list[str] = []
        plan = plan_gradients(tape, np.arange(tape.first_row, tape.operations.size))
        self._jacobian_plan = plan
        varying_before = np.r_[0, np.cumsum(plan.varying)][plan.starts]
        self._linear = (np.diff(varying_before) == 0).astype(np.int8)

    @functools.cached_property
    def _smooth(self) -> bool:
        kinked = np.isin(self._tape.operations, (ABS, PIECEWISE)).any()
        return not (kinked or self._tape.selecting.size)

    def _evaluator(self) -> "TapeEvaluator":
        return TapeEvaluator(self)

    @functools.cached_property
    def _squares(self) -> "Squares | None":
        from slcp.nl.tape.squares import find_squares

        return find_squares(self._tape)

    @functools.cached_property
    def _residual_plan(self) -> Plan:
        assert self._squares is not None
        return plan_gradients(self._tape, self._squares.nodes)

    @functools.cached_property
    def _hessian_outline(self) -> "Outline":
        from slcp.nl.tape.hessian import outline_hessian

        return outline_hessian(self._tape)

    @functools.cached_property
    def _hessian_plan(self) -> "HessianPlan":
        from slcp.nl.tape.hessian import plan_hessian

        return plan_hessian(self._tape, self._hessian_outline)


class TapeEvaluator(Evaluator):
    has_hessian = has_hessian_product = hessian_is_cheap = True

    def __init__(self, problem: TapeProblem) -> None:
        tape, lower, upper = problem._tape, problem._lower.copy(), problem._upper.copy()
        n, size = tape.n, tape.operations.size
        start = np.minimum(np.maximum(problem._start, lower[:n]), upper[:n])
        super().__init__(start, lower[:n], upper[:n], lower[n:], upper[n:], problem._linear.copy())
        self._problem, self._plan, self.smooth = problem, problem._jacobian_plan, problem._smooth
        # Arguments are copied to these, which checks their length and fixes their type.
        self._x, self._y = np.empty(n), np.empty(self.m)
        self._slopes, self._values = tape.weights.copy(), np.full(size, np.nan)
        self._rows, self._adjoints = self._values[tape.first_row :], np.empty(size)
        self._machine = new_machine(
            n, tape.objective, tape.first_row, tape.parameters, tape.starts, tape.children,
            tape.batches, tape.objective_batches, tape.selecting, self._slopes, self._values,
            self._adjoints, self.counts, *self.channel.buffers[:5],
        )  # fmt: skip

    @property
    def gradient_work(self) -> float:
        return EDGE_WORK * self._slopes.size

    def _move(self, x: Vector) -> float:
        self._x[:] = x
        return forward(self._machine, self._x)

    def values(self, x: Vector) -> tuple[float, Vector]:
        return self._move(x), self._rows.copy()

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        self._move(x)
        result = np.empty(self.n)
        gradient(self._machine, 1.0, NO_ROWS, result)
        return result, self._gradients(self._plan)

    def _gradients(self, plan: Plan) -> Sparse:
        slots = plan.constants.copy()
        accumulate(plan.sweep_steps, plan.chain_steps, self._slopes, slots)
        return Sparse(plan.starts, plan.columns, slots[: plan.columns.size])

    @property
    def has_residuals(self) -> bool:  # type: ignore[override]
        return self._problem._squares is not None

    def residuals(self, x: Vector) -> Vector:
        assert self._problem._squares is not None
        self._move(x)
        return self._values[self._problem._squares.nodes]

    def residual_slopes(self, x: Vector) -> tuple[Sparse, Vector, Vector]:
        assert self._problem._squares is not None
        weights, residuals = self._problem._squares.weights, self.residuals(x)
        return self._gradients(self._problem._residual_plan), weights * residuals, weights

    def lagrangian_gradient(self, x: Vector, weight: float, y: Vector) -> Vector:
        self._move(x)
        self._y[:], result = y, np.empty(self.n)
        gradient(self._machine, float(weight), self._y, result)
        return result

    @functools.cached_property
    def _second_order(self) -> "SecondOrder":
        from slcp.nl.tape.hessian import SecondOrder

        return SecondOrder(self._problem._tape, self._machine, self._slopes, self.counts)

    def hessian_pattern(self, most: float) -> tuple[Indices, Indices] | float | None:
        problem = self._problem
        if not self.has_hessian:
            return None
        if (work := problem._hessian_outline.work) > most:
            return work
        return problem._hessian_plan.starts, problem._hessian_plan.columns

    def hessian(self, x: Vector, weight: float, y: Vector) -> Sparse:
        self._move(x)
        self._second_order.weigh(weight, y)
        return self._second_order.matrix(self._problem._hessian_plan)

    def hessian_product(self, x: Vector, weight: float, y: Vector, v: Vector) -> Vector:
        self._move(x)
        self._second_order.weigh(weight, y)
        return self._second_order.product(v)

    def solve_blocks(
        self, blocks: Blocks, x: Vector, feas_tol: float, proceed: Callable[[], bool]
    ) -> Vector | None:
        """Its work is counted as so many evaluations of the whole model."""
        from slcp.nl.tape import by_blocks

        tape, plan, x = self._problem._tape, self._plan, x.copy()
        stages = np.full(self._values.size, -1)
        stages[blocks.variables] = np.repeat(np.arange(blocks.number), np.diff(blocks.starts))
        by_blocks.spread_stages(self.n, tape.starts, tape.children, stages)
        nodes = self.n + np.argsort(stages[self.n :], kind="stable")
        staged = by_blocks.new_staged(
            self._machine, tape.operations, nodes,
            np.searchsorted(stages[nodes], np.arange(blocks.number + 1)), *blocks,
            self.cl[blocks.rows], self.xl[blocks.variables], self.xu[blocks.variables], *plan[3:],
        )  # fmt: skip
        self._move(x)
        block = visits = 0
        while block < blocks.number and proceed():
            block, visits = by_blocks.solve_blocks(staged, block, VISITS_PER_POLL, feas_tol, x)
        self.counts += -(-visits // stages.size)
        self._values[0] = np.nan  # so that the next evaluation is a whole one
        return x

    def native(self) -> tuple[int, int] | None:
        if not has_handles():
            return None
        from slcp.nl.tape.native import door, token_of

        return door(), token_of(self._machine)

    def row_name(self, i: int) -> str:
        names = self._problem._row_names
        return f"row {i} ({printable(names[i])})" if names else super().row_name(i)
