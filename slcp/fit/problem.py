"""A fit as a `Problem`, whose objective is the cost."""

from dataclasses import replace

import numpy as np

from lcp.compiler.jit import Vector
from slcp.fit.evaluator import FitEvaluator
from slcp.fit.losses import Loss
from slcp.model.callbacks import CallbackEvaluator
from slcp.model.statement import Function, Statement
from slcp.options import LIBRARIES, Options
from slcp.problem import Problem


def _nothing(x: Vector) -> float:
    return 0.0


class FitProblem(Problem):
    """The objective of its statement gives the residuals."""

    _counts_differences = True

    def __init__(self, statement: Statement, loss: Loss) -> None:
        self._statement, self._loss = statement, loss

    def _calling(self, statement: Statement, x0: Vector, options: Options) -> FitEvaluator:
        given = statement.objective
        rows = replace(given, prefix="residuals.", fitted=True)
        objective = Function("", _nothing, (), np.zeros_like, ours=True)
        if options.derivatives is None and given.jac in ("3-point", *LIBRARIES):
            options = replace(options, derivatives=given.jac)  # constraints follow, as in solve
        inner = replace(statement, objective=objective, blocks=[rows, *statement.blocks])
        model = CallbackEvaluator(inner, x0, options)
        if not model.blocks or model.blocks[0].function.prefix != rows.prefix:
            model.close()
            raise ValueError("fun returns no residuals; give one for each observation")
        return FitEvaluator(model, self._loss, callable(given.jac), self._counts_differences)
