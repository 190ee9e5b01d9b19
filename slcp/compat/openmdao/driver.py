"""The driver: its options, and one run."""

from typing import Any

from openmdao.core.driver import Driver as BaseDriver

from slcp.compat.openmdao.simulation import Simulation
from slcp.options import DEFAULTS
from slcp.result import Result, Status
from slcp.solve import METHODS, solve

_SUPPORTED = (
    "optimization", "gradients", "inequality_constraints", "equality_constraints",
    "two_sided_constraints", "linear_constraints", "simultaneous_derivatives",
)  # fmt: skip


class Driver(BaseDriver):
    """Optimizes in the driver's scaled terms, as OpenMDAO's own drivers do.

    `opt_settings` takes the options of `slcp.solve`. After a run, the model is at the point
    that was returned, and `solution` is the `slcp.Result`.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for name in self.supports:
            self.supports[name] = name in _SUPPORTED
        self.supports._read_only = True
        self.opt_settings: dict[str, Any] = {}
        self.solution: Result | None = None
        self.fail = False
        self._total_jac_format = "array"

    def _declare_options(self) -> None:
        declare = self.options.declare
        declare("optimizer", "slcp", values=list(METHODS), desc="Which of slcp's methods to use.")
        declare("tol", DEFAULTS.tol, lower=0.0, desc="Largest first-order error of a solution.")
        declare("maxiter", DEFAULTS.maxiter, lower=0, desc="Limit on iterations.")
        declare("disp", False, types=(int, bool), desc="Print each iteration, and a summary.")
        declare(
            "singular_jac_behavior", "warn", values=["error", "warn", "ignore"],
            desc="What to do about a row or column of zeros in the first total Jacobian.",
        )  # fmt: skip
        declare("singular_jac_tol", 1e-16, desc="The largest entry that counts as zero there.")

    def _get_name(self) -> str:
        return "slcp"

    def _setup_driver(self, problem: Any) -> None:
        super()._setup_driver(problem)
        if len(self._objs) > 1:
            raise RuntimeError(f"{self.msginfo} currently does not support multiple objectives.")

    def run(self) -> bool:
        """True if it failed, as OpenMDAO has it."""
        self.result.reset()
        self.iter_count, self.solution = 0, None
        self._total_jac = self._total_jac_linear = None
        self._check_for_missing_objective()
        self._check_for_invalid_desvar_values()
        if not self._designvars:
            raise RuntimeError("Problem has no design variables.")
        speaks = self._problem().comm.rank == 0
        settings = {name: self.options[name] for name in ("tol", "maxiter", "disp")}
        settings |= {"method": self.options["optimizer"], **self.opt_settings}
        callback = settings.pop("callback", None)
        settings["disp"] = speaks and settings["disp"]
        simulation = Simulation(self)
        self.solution = result = solve(simulation, callback=callback, options=settings)
        simulation.move(result["x"])
        if result["success"] and (name := simulation.false_linear(result)):
            message = f"The constraint {name} is declared linear, but is not."
            result.update(success=False, status=Status.STALLED, message=message)
        self.fail = not result["success"]
        if self.fail and speaks:  # a script seldom looks at what `run_driver` returns
            print(f"Optimization FAILED. {result['message']}")
        return self.fail
