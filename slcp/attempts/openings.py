"""Policies that choose the first method by the model's counted structure, and hand on from it."""

import math

import numpy as np

from lcp.attempts.candidate import Candidate
from lcp.attempts.driver import sample
from lcp.core.ending import Attempt
from lcp.core.evaluator import Evaluator
from slcp.attempts.first import first_attempt
from slcp.attempts.other_starts import allowance
from slcp.core.run import Run
from slcp.equations.blocks import Separable, find_blocks

FEW_ROWS = 200  # a smaller model is solved in the time that taking it apart would need
# With so many nonlinear rows, and inequalities among them, the barrier method is quicker.
MANY_ROWS, MANY_INEQUALITIES = 2000, 1000
FEW_FREE = 0.03  # degrees of freedom, as a fraction of the equations


def _freedom(model: Evaluator) -> float:
    """As a fraction of the equations. Infinite if Newton's method cannot be used."""
    count = np.count_nonzero(model.cl == model.cu)
    freedom = np.count_nonzero(model.xl < model.xu) - count
    restricted = model.keeps_rows or model.max_step is not None
    return freedom / count if count and freedom >= 0 and not restricted else math.inf


def is_square(run: Run) -> bool:
    model = run.original
    return run.method == "slcp" and _freedom(model) == 0.0 and bool((model.cl == model.cu).all())


def suits_barrier(run: Run) -> bool:
    """An active-set method pays for each inequality that changes sides, and on curved rows they
    change with every linearization. A barrier method's iterations hardly depend on their number."""
    model, curved = run.original, run.original.linear == 0
    if not run.automatic or np.count_nonzero(curved) < MANY_ROWS or _freedom(model) <= FEW_FREE:
        return False
    exact = model.has_hessian and model.hessian_is_cheap and run.hessian in ("auto", "exact")
    many = int(np.count_nonzero(curved & (model.cl < model.cu))) >= MANY_INEQUALITIES
    return exact and many and not (model.keeps_rows or run.earlier)


def after_barrier(run: Run, best: Candidate) -> list[Attempt]:
    return [] if run.first_method == run.method else [first_attempt(run, run.origin)]


def may_shrink(run: Run) -> bool:
    """Whether a presolve is worth a look. Its model has neither second derivatives nor the state
    of a warm start, and it knows nothing of differences or of rows that must be kept."""
    model, options = run.original, run.options
    if run.method != "slcp" or model.m < FEW_ROWS or run.earlier or not model.linear.any():
        return False
    curved = options.hessian == "exact" or model.hessian_given or options.hess_sparsity is not None
    return not (curved or model.gradient_cost or model.keeps_rows or model.max_step is not None)


def newton(run: Run, best: Candidate) -> list[Attempt]:
    """Restoration has failed. With few degrees of freedom, Newton's steps take another path."""
    if best.verdict.violation <= run.feas_tol or not 0.0 < _freedom(run.original) <= FEW_FREE:
        return []
    return [Attempt("newton", run.origin, None, learns=False, iterations=allowance(run))]


def by_blocks(run: Run, latest: Candidate) -> Attempt | None:
    """A block has better steps on its own, and with exact inputs, than as part of the whole."""
    model, derivatives = run.original, latest.verdict.point.derivatives
    if model.m < FEW_ROWS or not isinstance(model, Separable) or derivatives is None:
        return None
    if (blocks := find_blocks(model, derivatives[1])).number < 2:
        return None
    x = model.solve_blocks(blocks, run.origin, run.feas_tol, lambda: run.limit() is None)
    if x is None or sample(run, x) is None:
        return None
    return latest.attempt._replace(x=x, scales=latest.scales)


def from_here(run: Run, latest: Candidate) -> Attempt:
    return first_attempt(run, latest.x)


def from_start(run: Run, latest: Candidate) -> Attempt:
    """The steps so far may have led astray."""
    return first_attempt(run, run.origin)
