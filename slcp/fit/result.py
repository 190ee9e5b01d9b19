"""The result of a fit: SciPy's fields with SciPy's meanings, and then those of `slcp.solve`."""

from enum import IntEnum
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from lcp.compiler.jit import Vector
from slcp.fit.evaluator import FitEvaluator, Sample
from slcp.model.arrays import EPSILON
from slcp.result import Result, Status


class FitStatus(IntEnum):
    """The names of `slcp.Status`, on SciPy's numbers: only a success is positive."""

    OPTIMAL = 1
    ACCEPTABLE = 2
    EVALUATION_LIMIT = 0
    EVALUATION_ERROR = -1
    STOPPED = -2
    INFEASIBLE = -3
    UNBOUNDED = -4
    ITERATION_LIMIT = -5
    TIME_LIMIT = -6
    STALLED = -7

    def __eq__(self, other: object) -> bool:
        """By number, an exhausted budget would pass for `Status.OPTIMAL`."""
        return self.name == other.name if isinstance(other, Status) else int(self) == other

    def __ne__(self, other: object) -> bool:
        return self.name != other.name if isinstance(other, Status) else int(self) != other

    __hash__ = int.__hash__


class FitResult(Result):
    """The outcome of `slcp.least_squares`. Its `problem` holds the user's functions, so that is
    an attribute and not a field, and is not pickled."""

    def plot(self, path: Any = None) -> Any:
        return Result(self, fun=self["cost"], optimality=self["stationarity"]).plot(path)

    def _summary(self) -> list[tuple[str, str]]:
        lines = Result(self, fun=self.get("cost"))._summary()
        return [("cost" if name == "fun" else name, text) for name, text in lines]

    def __reduce__(self) -> tuple[Any, ...]:
        fields = dict(self)
        if fields.pop("status", None) is not None:
            fields["status"] = fields.pop("verdict")
        return _restore, (Result(fields),)


def _restore(plain: Result) -> FitResult:
    """Pickles name this function: it must never move."""
    return FitResult(plain, **_statuses(plain["status"])) if "status" in plain else FitResult(plain)


def _statuses(verdict: Status) -> dict[str, Any]:
    return {"status": FitStatus[verdict.name], "verdict": verdict}


def as_iterate(iterate: Result, model: FitEvaluator) -> FitResult:
    """What a callback sees."""
    residuals = model.sample(iterate["x"]).residuals.copy()
    return FitResult(iterate, fun=residuals, cost=iterate["fun"])


def as_fit(result: Result, model: FitEvaluator, sparsity: bool) -> FitResult:
    """`sparsity` says that the user gave the Jacobian's pattern."""
    x, z = result["x"], result["bound_multipliers"]
    sample = model.sample(x, bool(np.isfinite(result["fun"])))
    # Coleman and Li's scaling: a slope counts by the distance to the bound that it points to.
    room = np.where(z > 0, x - model.xl, model.xu - x)
    return FitResult(
        result, **_statuses(result["status"]), fun=sample.residuals.copy(), cost=result["fun"],
        jac=_jacobian(sample, x, model, sparsity), grad=result["jac"],
        optimality=float(abs(z * np.where(room < np.inf, room, 1.0)).max()),
        stationarity=result["optimality"],
        active_mask=np.where(x <= model.xl, -1, (x >= model.xu).astype(int)),
        nfev=int(model.own_counts[0]), njev=int(model.own_counts[1]),
        ncalls=int(model.inner.counts[0]),
    )  # fmt: skip


def _jacobian(sample: Sample, x: Vector, model: FitEvaluator, sparsity: bool) -> Any:
    """In the form that the user gave, and with rows so scaled that JᵀJ is the Gauss-Newton
    matrix of the loss. None where the residuals are not finite."""
    shape, form = (model.size, model.n), "sparse" if sparsity else model.jacobians.form
    scales = np.sqrt(np.maximum(sample.terms.curvatures, EPSILON))
    if form == "large operator" and sample.jacobian is not None:
        return aslinearoperator(sparse.diags_array(scales)) @ model.jacobians.operator(x)
    if sample.jacobian is None:
        return None
    starts, columns, values = sample.jacobian
    values = values * np.repeat(scales, np.diff(starts))
    matrix = sparse.csr_array((values, columns, starts), shape, copy=True)
    if form == "dense":
        return matrix.toarray()
    return matrix if form == "sparse" else aslinearoperator(matrix)
