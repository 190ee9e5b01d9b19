"""`slcp.check_derivatives` and its report. Pickled reports name this module."""

from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Evaluator
from slcp.model.callbacks import CallbackEvaluator
from slcp.model.differences.comparison import PERTURBATION, Comparison, Mismatch
from slcp.model.sizes import inward_reach
from slcp.model.statement import Function
from slcp.options import DEFAULTS
from slcp.problem import Problem

SETS = 100  # up to this many variables, each is tested alone
LISTED, PRINTED = 100, 10


@dataclass(frozen=True, repr=False)
class DerivativeReport:
    """True if every derivative agrees with differences. `errors` lists the others, worst first."""

    errors: list[Mismatch]

    @property
    def ok(self) -> bool:
        return not self.errors

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if self.ok:
            return "The derivatives agree with differences."
        count = f"At least {LISTED}" if len(self.errors) >= LISTED else str(len(self.errors))
        lines = [f"{count} derivative{' looks' if len(self.errors) == 1 else 's look'} wrong:"]
        lines += [f"  {error}" for error in self.errors[:PRINTED]]
        return "\n".join(lines + ["  ... see report.errors"] * (len(self.errors) > PRINTED))


def check_derivatives(problem: Problem, x: Any = None) -> DerivativeReport:
    """Compare the gradient and the Jacobian with differences, inside the bounds.

    They are checked at x, or by default at the start and at an irregular point near it.
    """
    if not isinstance(problem, Problem):
        raise TypeError("check_derivatives takes a slcp.Problem(fun, x0, jac=..., constraints=...)")
    model = problem._evaluator()
    if x is None:
        points = [
            model.x0,
            np.clip(model.x0 + PERTURBATION * inward_reach(model.x0, model), model.xl, model.xu),
        ]
    else:
        points = [np.clip(problem._point(x, "x"), model.xl, model.xu)]
    comparisons = [
        Comparison(version, point, problem._sense, label)
        for version, label in [(model, ""), *_by_products(problem, model.x0)]
        for point in points
    ]
    if not any(np.isfinite(comparison.base).all() for comparison in comparisons):
        raise ValueError("the functions are not finite at the point to check; pass another as x")
    found: dict[tuple[int | None, int], Mismatch] = {}
    for comparison in comparisons:
        for mismatch in islice(comparison.mismatches(SETS), LISTED):
            found.setdefault((mismatch.row, mismatch.column), mismatch)
    return DerivativeReport(sorted(found.values(), key=_rank)[:LISTED])


def _by_products(problem: Problem, x0: Vector) -> list[tuple[Evaluator, str]]:
    """If rows have both `jac` and `vjp`, the model again with Jacobians that `vjp` implies."""
    if (statement := problem._statement) is None:
        return []
    blocks = [
        replace(block, jac=None)
        if isinstance(block, Function) and block.vjp and callable(block.jac)
        else block
        for block in statement.blocks
    ]
    if blocks == statement.blocks:
        return []
    return [(CallbackEvaluator(replace(statement, blocks=blocks), x0, DEFAULTS), ", by vjp")]


def _rank(mismatch: Mismatch) -> float:
    return -float(np.nan_to_num(abs(mismatch.given - mismatch.estimate), nan=np.inf))
