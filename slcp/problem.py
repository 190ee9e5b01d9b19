"""A model that can be inspected, evaluated and solved."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy  # its subpackages load on first use, and the command needs none

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Evaluator, Factors
from slcp.model.arrays import numbers, real
from slcp.model.bounds import read_point
from slcp.model.callbacks import CallbackEvaluator
from slcp.model.feasible import admitted
from slcp.model.negated import Negated
from slcp.model.statement import Statement, read_statement
from slcp.options import DEFAULTS, Options
from slcp.result import Result

if TYPE_CHECKING:
    from slcp.model.shapes.form import Form

_PLAIN_NUMBERS = frozenset({int, float, np.float64})


class Problem:
    """minimize fun(x) subject to bounds and constraints, in any form that `slcp.solve` takes.

    A problem is never changed by a solve, so it may be solved many times and in many threads.
    """

    # A subclass that is not made of Python functions overrides `_evaluator`, and may set these.
    _sense = 1.0  # -1 if the objective as written is maximized; evaluators always minimize
    _multipliers: Vector | None = None  # starting duals, for the objective as written
    _bound_multipliers: Vector | None = None
    _factors: Factors | None = None  # scales that come with the model; options override them
    _statement: Statement | None = None
    _form: "Form | None" = None  # of x as the user sees it, unless that is the flat vector
    _explores = True  # whether a solve that has succeeded may descend again, from elsewhere
    _negated = False  # whether a solve reverses the evaluator's objective; `_sense` counts this in

    def __init__(
        self,
        fun: Callable[..., Any],
        x0: Any,
        args: Any = (),
        *,
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        bounds: Any = None,
        constraints: Any = (),
    ) -> None:
        parts = fun, x0, args, jac, hess, hessp, bounds, constraints
        if not _is_vector(x0):
            from slcp.model.shapes import flatten, form

            if found := form.read_form(x0, isinstance(jac, str) and jac == "jax"):
                self._form, self._statement = found, flatten.read_shaped(found, *parts)
                return
        self._statement = read_statement(*parts)

    def _point(self, x: Any, what: str) -> Vector:
        """The flat vector, from x in the user's form or flat already."""
        return read_point(x, what, self.n) if self._form is None else self._form.point(x, what)

    def _shaped(self, x: Vector) -> Any:
        return x if self._form is None else self._form.shaped(x)

    def _shaped_result(self, result: Any) -> Any:
        if self._form is None:
            return result
        from slcp.model.shapes.flatten import shaped_result

        return shaped_result(result, self._form)

    def _flat_result(self, result: Any, what: str) -> Any:
        if self._form is None:
            return result
        from slcp.model.shapes.flatten import flat_result

        return flat_result(result, self._form, what)

    def _evaluator(self) -> Evaluator:
        """A fresh evaluator, for one solve."""
        return self._started(None, DEFAULTS)

    def _started(self, x0: Any, options: Options, what: str = "x0") -> Evaluator:
        """A fresh evaluator that starts from x0, or from the problem's own start for None."""
        if (statement := self._statement) is None:
            if options.journal is not None:
                raise ValueError("option journal is for Python functions, not for a model file")
            model = self._evaluator()
            if x0 is not None:
                model.x0 = np.clip(read_point(x0, what, model.n), model.xl, model.xu)
        else:
            start = statement.x0 if x0 is None else self._point(x0, what)
            model = self._calling(statement, admitted(start, statement), options)
        try:
            if self._form is not None and options.x_scale is not None:
                sizes = self._form.spread(options.x_scale, math.nan, "option x_scale")
                options = replace(options, x_scale=sizes)
            model.factors = _factors(self._factors or model.factors, options, model.n, model.m)
        except (TypeError, ValueError):
            model.close()
            raise
        return Negated(model) if self._negated else model

    def _calling(self, statement: Statement, x0: Vector, options: Options) -> Evaluator:
        return CallbackEvaluator(statement, x0, options)

    def _reported(self, result: Result) -> Result:
        """What the caller gets. The solve's evaluator is still open."""
        return self._shaped_result(result)

    def _posed(self, options: Options) -> "Problem":
        """The problem as the options change it, for one solve."""
        details = options.details
        if details.starting_duals and details.objective_factor > 0:
            return self
        posed = copy.copy(self)
        if not details.starting_duals:
            posed._multipliers = posed._bound_multipliers = None
        if details.objective_factor < 0:
            posed._sense, posed._negated = -self._sense, True
        return posed

    def _complaint(self, x: Vector) -> str:
        """What the model itself says about its failure at x, if anything."""
        return ""

    def _at(self, x: Any) -> tuple[Evaluator, Vector]:
        """A fresh evaluator: one that is kept would miss changes to the functions' own data."""
        point = self._point(x, "x")
        if self._statement is None:
            return self._evaluator(), point
        return self._calling(self._statement, point, DEFAULTS), point

    @cached_property
    def _outline(self) -> tuple[Vector, Vector, Vector, Vector, Vector]:
        model = self._evaluator()
        return model.x0, model.xl, model.xu, model.cl, model.cu

    @property
    def n(self) -> int:
        """The number of variables."""
        return self._outline[0].size if self._statement is None else self._statement.x0.size

    @property
    def m(self) -> int:
        """The number of constraint rows."""
        return self._outline[3].size

    @property
    def x0(self) -> Any:
        """The start, moved inside the bounds."""
        return self._shaped(self._outline[0].copy())

    @property
    def bounds(self) -> "scipy.optimize.Bounds":
        bounds = scipy.optimize.Bounds(self._outline[1].copy(), self._outline[2].copy())
        if self._form is not None:
            bounds.lb, bounds.ub = self._shaped(bounds.lb), self._shaped(bounds.ub)
        return bounds

    @property
    def row_bounds(self) -> "scipy.optimize.Bounds":
        return scipy.optimize.Bounds(self._outline[3].copy(), self._outline[4].copy())

    def objective(self, x: Any) -> float:
        model, point = self._at(x)
        return self._sense * float(model.values(point)[0])

    def gradient(self, x: Any) -> Any:
        model, point = self._at(x)
        model.sharpen()
        return self._shaped(self._sense * model.derivatives(point)[0])

    def constraints(self, x: Any) -> Vector:
        """The value of every row, in the order given."""
        model, point = self._at(x)
        return model.values(point)[1].copy()

    def jacobian(self, x: Any) -> "scipy.sparse.csr_array":
        model, point = self._at(x)
        model.sharpen()
        starts, columns, values = model.derivatives(point)[1]
        return scipy.sparse.csr_array((values, columns, starts), (model.m, model.n), copy=True)

    def __repr__(self) -> str:
        return f"<slcp.Problem with {self.n} variables and {self.m} constraint rows>"


def _is_vector(x0: Any) -> bool:
    """A quick test for the usual starts. Others may still turn out to be vectors."""
    if type(x0) is np.ndarray:
        return x0.ndim <= 1
    return type(x0) in (list, tuple) and _PLAIN_NUMBERS.issuperset(map(type, x0))


def _factors(own: Factors | None, options: Options, n: int, m: int) -> Factors | None:
    """The model's own factors, with the options laid over them."""
    size, extra = options.objective_scale, abs(options.details.objective_factor)
    if size is None and options.x_scale is None and options.row_scale is None and extra == 1:
        return own
    own = own or Factors(math.nan, np.full(n, np.nan), np.full(m, np.nan))
    objective = own.objective if size is None else 1 / size
    if extra != 1:
        objective = extra if math.isnan(objective) else extra * objective
    variables = _laid_over(own.variables, options.x_scale, "x_scale", "variable")
    return Factors(
        objective, variables, _laid_over(own.rows, options.row_scale, "row_scale", "row")
    )


def _laid_over(factors: Vector, given: Any, name: str, item: str) -> Vector:
    if given is None:
        return factors
    if isinstance(given, list | tuple):
        given = [math.nan if size is None else size for size in given]
    sizes = real(numbers(given, f"option {name}")).ravel()
    if sizes.size not in (1, factors.size):
        raise ValueError(
            f"option {name} has {sizes.size} entries for {factors.size} {item}s; "
            "give one for each, or one for all"
        )
    if (bad := np.flatnonzero((sizes < np.finfo(float).tiny) | np.isinf(sizes))).size:
        raise ValueError(
            f"option {name}[{bad[0]}] is {sizes[bad[0]]}; give a positive size, or None if unknown"
        )
    return np.where(np.isnan(sizes), factors, 1 / sizes)
