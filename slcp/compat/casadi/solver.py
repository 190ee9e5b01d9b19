"""`nlpsol`. CasADi's multipliers have the opposite sign to ours: ∇f + Jᵀ lam_g + lam_x = 0."""

import time
from collections import UserDict
from collections.abc import Mapping
from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from slcp.compat.casadi.buffers import Model, casadi
from slcp.compat.casadi.simple_bounds import SimpleBounds
from slcp.compat.compiled import CompiledProblem, Ends, wants_hessian
from slcp.model.arrays import numbers, real
from slcp.model.bounds import read_point, read_range
from slcp.options.files import with_file
from slcp.options.keywords import from_keywords
from slcp.result import Result, Status
from slcp.solve import check_method, solve_problem

INPUTS = {
    "x0": 0.0, "p": 0.0, "lbx": -np.inf, "ubx": np.inf, "lbg": -np.inf, "ubg": np.inf,
    "lam_x0": 0.0, "lam_g0": 0.0,
}  # fmt: skip
OUTPUTS = "x", "f", "g", "lam_x", "lam_g", "lam_p"
# An objective that starts below this fraction of the last one is in other units, and the scales of
# the warm state would judge it too leniently.
SHRUNK = 1e-3
# Scripts compare `return_status` with Ipopt's words. The second is `unified_return_status`.
_STATUSES = {
    Status.OPTIMAL: ("Solve_Succeeded", "SUCCESS"),
    Status.ACCEPTABLE: ("Solved_To_Acceptable_Level", "SUCCESS"),
    Status.INFEASIBLE: ("Infeasible_Problem_Detected", "INFEASIBLE"),
    Status.UNBOUNDED: ("Diverging_Iterates", "UNKNOWN"),
    Status.ITERATION_LIMIT: ("Maximum_Iterations_Exceeded", "LIMITED"),
    Status.EVALUATION_LIMIT: ("Maximum_Iterations_Exceeded", "LIMITED"),
    Status.TIME_LIMIT: ("Maximum_WallTime_Exceeded", "LIMITED"),
    Status.STOPPED: ("User_Requested_Stop", "UNKNOWN"),
    Status.STALLED: ("Search_Direction_Becomes_Too_Small", "UNKNOWN"),
    Status.EVALUATION_ERROR: ("Invalid_Number_Detected", "NAN"),
}
_GROUPS = "ipopt", "slcp"  # of options, as a nested dict or a prefix with a dot
_COMPILING = "jit", "jit_options", "jit_cleanup", "compiler"
_IGNORED = frozenset({
    "print_time", "record_time", "verbose_init", "show_eval_warnings", "warn_initial_bounds",
    "bound_consistency", "calc_f", "calc_g", "calc_lam_p", "calc_lam_x", "calc_multipliers",
    "no_nlp_grad", "equality", "inputs_check",
})  # fmt: skip


def nlpsol(name: str, nlp: Any, options: Mapping[str, Any] | None = None, *more: Any) -> "Solver":
    """As `casadi.nlpsol`, without the name of a plugin. `options` are CasADi's and slcp's, and
    Ipopt's under the key "ipopt"."""
    if more or isinstance(nlp, str):
        raise TypeError("nlpsol takes (name, nlp, options); leave out the name of a plugin")
    return Solver(name, nlp, options)


def _ungrouped(options: Mapping[str, Any] | None) -> dict[str, Any]:
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a dict, not a {type(options).__name__}")
    flat: dict[str, Any] = {}
    for name, value in (options or {}).items():
        group, _, rest = name.partition(".")
        if group in _GROUPS:
            flat |= {rest: value} if rest else value
        elif name not in _IGNORED:
            flat[name] = value
    return flat


class Outputs(UserDict[str, Any]):
    """Each becomes a `DM` when it is first read: that takes as long as evaluating a small model."""

    def __getitem__(self, name: str) -> Any:
        if isinstance(value := self.data[name], np.ndarray | float):
            value = self.data[name] = casadi.DM(value)
        return value

    def __repr__(self) -> str:
        return repr(dict(self))


class Solver:
    """Called with numbers, as CasADi's solvers are. Each call begins at its `x0`, with the working
    set, curvature and multipliers of the last one that succeeded."""

    def __init__(self, name: str, nlp: Any, options: Mapping[str, Any] | None) -> None:
        given, self._name = _ungrouped(options), name
        if any(given.pop("discrete", ())):
            raise ValueError("option discrete: slcp has no integer variables")
        self._raises, self._warm = given.pop("error_on_fail", False), given.pop("warm_start", True)
        self._detects, expand = given.pop("detect_simple_bounds", False), given.pop("expand", False)
        self._callback = given.pop("iteration_callback", None)
        self._callback_step = given.pop("iteration_callback_step", 1)
        compiling = {name: given.pop(name) for name in _COMPILING if name in given}
        given, notes = with_file(given, ["method"])
        self._method = check_method(given.pop("method", "auto"))
        self._settings = from_keywords(given, notes)
        self._model = model = Model(nlp, expand, compiling, wants_hessian(self._settings))
        n, m = model.x.size, model.y.size
        self._sizes = dict(zip(INPUTS, (n, model.p.size, n, n, m, m, n, m), strict=True))
        self._earlier: Result | None = None
        self._latest: tuple[Result, float] | None = None  # with its seconds

    def name(self) -> str:
        return self._name

    def __call__(self, *ordered: Any, **named: Any) -> Any:
        """With names, a dict of the outputs. With all inputs in order, a tuple."""
        if ordered and (named or len(ordered) != len(INPUTS)):
            raise TypeError(f"give the inputs by name, or all in order: {', '.join(INPUTS)}")
        return tuple(self.call(ordered)) if ordered else self.call(named)

    def call(self, inputs: Any) -> Any:
        if not isinstance(inputs, Mapping):
            return list(self.call(dict(zip(INPUTS, inputs, strict=True))).values())
        began, model = time.perf_counter(), self._model
        for name in inputs.keys() - INPUTS.keys():
            raise TypeError(f"there is no input {name!r}; they are {', '.join(INPUTS)}")
        x0, p, lbx, ubx, lbg, ubg, _, lam_g0 = [self._read(inputs, name) for name in INPUTS]
        model.x[:], model.p[:], model.y[:] = x0, p, -lam_g0
        bounds = read_range(lbx, ubx, model.x.size, "lbx and ubx", "variable")
        rows = read_range(lbg, ubg, model.y.size, "lbg and ubg", "row")
        result = self._solve(read_point(model.x, "x0"), model.y.copy(), bounds, rows)
        self._earlier = result if self._warm and result["success"] else None
        outputs = Outputs(self._outputs(result))
        self._latest = result, time.perf_counter() - began
        if self._raises and not result["success"]:
            raise RuntimeError(f"{self._name} failed: {result['message']}")
        return outputs

    def _read(self, inputs: Mapping[str, Any], name: str) -> Any:
        """A vector, or one number for all. An empty input is the default."""
        given, size = inputs.get(name, INPUTS[name]), self._sizes[name]
        if isinstance(given, float | int):
            return given
        if isinstance(given, casadi.DM):
            array = np.array(given.elements())
        elif isinstance(given, casadi.SX | casadi.MX):
            raise TypeError(f"{name} is symbolic, but this solver can only be called with numbers")
        else:  # a structure of casadi.tools has `cat`
            array = real(numbers(getattr(given, "cat", given), name)).ravel("F")
        if array.size not in (0, 1, size):
            raise ValueError(f"{name} has {array.size} entries, but needs {size}")
        return array if array.size == size else array[0] if array.size else INPUTS[name]

    def _solve(self, x0: Vector, y0: Vector, bounds: Ends, rows: Ends) -> Result:
        if self._earlier and abs(self._model.values(x0)[0]) < SHRUNK * abs(self._earlier["fun"]):
            self._earlier = None
        if self._earlier is not None and not y0.any():
            y0 = self._earlier["multipliers"]
        if self._detects and not (simple := SimpleBounds(self._model, bounds, rows)).are_crossed:
            result = self._solve_within(x0, simple.without(y0), simple.bounds, simple.rows)
            if simple.held(result["x"], result["constr"]):
                simple.hand_back(result["multipliers"], result["bound_multipliers"])
                return result
        return self._solve_within(x0, y0, bounds, rows)

    def _solve_within(self, x0: Vector, y0: Vector, bounds: Ends, rows: Ends) -> Result:
        state = None if self._earlier is None else self._earlier["state"]
        start = Result(x=x0, multipliers=y0, state=state) if state or y0.any() else None
        problem = CompiledProblem(self._model.functions, x0, bounds, rows)
        watch = None if self._callback is None else self._watch
        self._model.complaints.clear()
        result = solve_problem(problem, self._settings, self._method, None, start, watch)
        if not result["success"]:
            result["message"] = " ".join([result["message"], *self._model.complaints])
        return result

    def _outputs(self, result: Result) -> dict[str, Any]:
        model, x, y = self._model, result["x"], result["multipliers"]
        model.x[:], model.weight[0], model.y[:] = x, 1.0, y
        lam_p = -model.p_slopes()[0] if model.p.size else model.p
        if model.p_shape[1] > 1 and lam_p.size == np.prod(model.p_shape):
            lam_p = lam_p.reshape(model.p_shape, order="F")
        lam_x = 0.0 - result.get("bound_multipliers", 0.0 * x)
        values = x, result["fun"], result["constr"], lam_x, 0.0 - y, lam_p
        return dict(zip(OUTPUTS, values, strict=True))

    def _watch(self, iterate: Result) -> bool:
        if iterate["nit"] % self._callback_step:
            return False
        outputs = enumerate(self._outputs(iterate).values())
        taken = [value if self._callback.nnz_in(k) else casadi.DM() for k, value in outputs]
        return bool(float(self._callback.call(taken)[0]))

    def stats(self) -> dict[str, Any]:
        """Of the latest call. Beside CasADi's keys, `result` is slcp's own."""
        if self._latest is None:
            raise RuntimeError("there are no stats before the solver has been called")
        result, seconds = self._latest
        words, unified = _STATUSES[result["status"]]
        columns = {"obj": "fun", "inf_pr": "violation", "inf_du": "optimality", "d_norm": "step"}
        return {
            "success": bool(result["success"]), "return_status": words,
            "unified_return_status": f"SOLVER_RET_{unified}", "iter_count": result["nit"],
            "iterations": {k: [row[v] for row in result["history"]] for k, v in columns.items()},
            "n_call_nlp_f": result["nfev"], "n_call_nlp_g": result["nfev"],
            "n_call_nlp_grad_f": result["njev"], "t_wall_total": seconds, "result": result,
        }  # fmt: skip
