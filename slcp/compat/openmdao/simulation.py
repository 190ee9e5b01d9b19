"""An OpenMDAO model as a problem. One run of the model gives the objective and every row."""

from typing import Any

import numpy as np
from openmdao.api import AnalysisError, Group
from openmdao.core.driver import RecordingDebugging
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint

from lcp.compiler.jit import Matrix, Vector
from lcp.core.evaluator import Evaluator
from slcp.model.bounds import read_range
from slcp.options import Options
from slcp.problem import Problem
from slcp.result import Result

NO_BOUND = 1e30  # as older models write it
BENT = 1e-3  # a row that misses its line by this fraction of its terms is not linear


def _size(meta: Any) -> int:
    return meta["global_size"] if meta["distributed"] else meta["size"]


def _ends(variables: Any) -> tuple[Vector, Vector]:
    """The bounds of design variables or constraints, end to end and before scaling."""
    parts = [np.zeros((2, 0))]
    for name, meta in variables.items():
        equals = meta.get("equals")
        ends = (meta["lower"], meta["upper"]) if equals is None else (equals, equals)
        parts.append(np.array(read_range(*ends, _size(meta), name, "entry")))
    both = np.hstack(parts)
    lower, upper = np.where(abs(both) < NO_BOUND, both, [[-np.inf], [np.inf]])
    return lower, upper


def _scaled(ends: tuple[Vector, Vector], vector: Any, scale: Any) -> tuple[Vector, Vector]:
    """A negative scaler exchanges the ends."""
    images = []
    for end in ends:
        vector.set_data(end, driver_scaling=False)
        scale(vector)
        images.append(vector.asarray().copy())
    return np.minimum(*images), np.maximum(*images)


class Simulation(Problem):
    """Rows keep the order of the driver's constraints. Making it runs the model, at the start."""

    def __init__(self, driver: Any) -> None:
        self._driver, self._model, vectors = driver, driver._problem().model, driver._vectors
        self._key = self._totals_key = b""
        self._state: Vector | None = None  # the outputs of the latest run that worked
        self._failure = ""
        self._checks = driver.options["singular_jac_behavior"] != "ignore"
        constraints, scaler = driver._cons, driver.autoscaler
        sizes = [_size(meta) for meta in constraints.values()]
        self._names = [
            name if size == 1 else f"{name}[{k}]"
            for name, size in zip(constraints, sizes, strict=True)
            for k in range(size)
        ]
        self._linear = np.repeat([bool(m["linear"]) for m in constraints.values()], sizes) > 0
        linear = [name for name, meta in constraints.items() if meta["linear"]]
        self._curved = [*driver._objs, *(name for name in constraints if name not in linear)]

        self._unscaled = _ends(driver._designvars)
        bounds = _scaled(self._unscaled, vectors["design_var"], scaler.apply_design_var_scaling)
        rows = _scaled(_ends(constraints), vectors["constraint"], scaler.apply_constraint_scaling)
        driver.get_design_var_values()
        self._start = x0 = np.clip(vectors["design_var"].asarray(), *bounds)
        self._first = self.move(x0)[1:][self._linear]
        self._matrix = sparse.csr_array(self._linear_totals(linear) if linear else (0, x0.size))
        self._order = np.argsort(np.argsort(self._linear, kind="stable"))
        driver._problem().get_total_coloring(driver._coloring_info, run_model=False)
        super().__init__(
            lambda x: self.move(x)[0], x0, jac=lambda x: self._totals(x)[0], bounds=Bounds(*bounds),
            constraints=NonlinearConstraint(lambda x: self.move(x)[1:], *rows, self._jacobian),
        )  # fmt: skip

    def _started(self, x0: Any, options: Options, what: str = "x0") -> Evaluator:
        model = super()._started(x0, options, what)
        model.linear[:] = self._linear
        model.row_name = self._names.__getitem__  # type: ignore[method-assign, assignment]
        return model

    def _complaint(self, x: Vector) -> str:
        return self._failure

    def move(self, x: Vector) -> Vector:
        """Run the model at x, unless it is there. Returns the objective, then the rows."""
        if self._model.comm.size > 1:
            self._model.comm.Bcast(x := x.copy(), root=0)
        if x.tobytes() != self._key:
            self._key = b""
            self._values, self._key = self._run(x), x.tobytes()
        return self._values

    def _run(self, x: Vector) -> Vector:
        driver, model, design = self._driver, self._model, self._driver._vectors["design_var"]
        if self._failure and self._state is not None:  # or its solvers would start from the wreck
            model._outputs.set_val(self._state)
        design.set_data(x, driver_scaling=True)
        driver.autoscaler.apply_design_var_unscaling(design)
        design.set_data(np.clip(design.asarray(), *self._unscaled), driver_scaling=False)
        driver._set_design_vars(driver_scaling=False)
        self._failure = ""
        with RecordingDebugging(driver._get_name(), driver.iter_count, driver):
            driver.iter_count += 1
            try:
                with model._relevance.nonlinear_active("iter"):
                    driver._run_solve_nonlinear()
            except AnalysisError as error:
                model._clear_iprint()
                self._failure = f"The model raised an AnalysisError: {error}"
                return np.full(1 + self._linear.size, np.nan)
        responses = (
            *driver.get_objective_values().values(),
            *driver.get_constraint_values().values(),
        )
        values = np.concatenate([np.ravel(response) for response in responses])
        if values.size != 1 + self._linear.size:
            raise ValueError(f"the objective {self._curved[0]} must be one number; give its index")
        if np.isfinite(values).all():
            self._state = model._outputs.asarray(copy=True)
        else:
            self._failure = "The model gave a value that is not finite."
        return values

    def _compute_totals(self, responses: list[str]) -> Matrix:
        driver = self._driver
        driver.iter_count -= 1  # so that recorders file them under the run that they belong to
        try:
            return np.array(driver._compute_totals(responses, list(driver._designvars), "array"))
        finally:
            driver.iter_count += 1

    def _linear_totals(self, responses: list[str]) -> Matrix:
        """OpenMDAO 3.45 leaves out the driver's units for any list of responses but its own."""
        self._compute_totals(responses)
        totals = self._driver._total_jac_linear
        if not (totals._desvar_unit_scalers or totals._resp_unit_scalers):
            totals._identify_unit_active_vars()
            totals._apply_unit_scaling(totals.J_dict)
        return totals.J

    def _totals(self, x: Vector) -> Matrix:
        """Of the objective and the nonlinear rows."""
        if x.tobytes() != self._totals_key:
            self.move(x)
            self._slopes = np.full((1 + np.count_nonzero(~self._linear), x.size), np.nan)
            try:
                if not self._failure:
                    self._slopes = self._compute_totals(self._curved)
                    self._check_for_zeros()
            except AnalysisError as error:
                self._model._clear_iprint()
                self._failure = f"The derivatives raised an AnalysisError: {error}"
            self._totals_key = x.tobytes()
        return self._slopes

    def _jacobian(self, x: Vector) -> Any:
        curved = self._totals(x)[1:]
        if not self._matrix.shape[0]:
            return curved
        return sparse.vstack([sparse.csr_array(curved), self._matrix], "csr")[self._order]

    def _check_for_zeros(self) -> None:
        checks, self._checks, options = self._checks, False, self._driver.options
        groups = self._model.system_iter(include_self=True, recurse=True, typ=Group)
        if checks and not any(group._has_approx for group in groups):
            raises = options["singular_jac_behavior"] == "error"
            self._driver._total_jac.check_total_jac(raises, options["singular_jac_tol"])

    def false_linear(self, result: Result) -> str:
        """An active row whose first derivatives, which were all that the solve saw, do not hold."""
        step, c = result["x"] - self._start, result["constr"][self._linear]
        terms = abs(self._matrix) @ abs(step) + BENT * (1 + abs(c))
        bent = abs(self._first + self._matrix @ step - c) > BENT * terms
        rows = np.flatnonzero(self._linear)[bent & (result["multipliers"][self._linear] != 0)]
        return self._names[rows[0]] if rows.size else ""
