"""`slcp.compat.openmdao`, against closed forms and OpenMDAO's own tests of its SciPy driver."""

import contextlib
import tomllib
import unittest
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np
import pytest

om = pytest.importorskip("openmdao.api")

from openmdao.drivers.tests import test_scipy_optimizer as theirs  # noqa: E402
from openmdao.utils import assert_utils  # noqa: E402

from slcp.compat.openmdao import Driver  # noqa: E402


@pytest.fixture(autouse=True)
def no_reports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENMDAO_REPORTS", "0")


class ScipyOptimizeDriver(Driver):
    """Ours, under that name. It takes the name of any of SciPy's methods."""

    _scipy_optimize_result = property(lambda self: self.solution)
    _obj_and_nlcons = property(lambda self: list(self._total_jac.output_meta["fwd"]))

    def _declare_options(self):
        super()._declare_options()
        self.options.declare("optimizer", "slcp", set_function=lambda meta, value: "slcp")


# Global searches, an option of trust-constr's, and a coupled model that has no solver, so that its
# values depend on the runs before.
NOT_FOR_US = "basinhopping", "evolution", "annealing", "shgo", "hess_option", "con_directsolver"
THEIR_TESTS = [
    name
    for name in unittest.defaultTestLoader.getTestCaseNames(theirs.TestScipyOptimizeDriver)
    if not any(word in name for word in NOT_FOR_US)
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", THEIR_TESTS)
def test_openmdaos_test_of_its_scipy_driver(name, monkeypatch):
    monkeypatch.setattr(om, "ScipyOptimizeDriver", ScipyOptimizeDriver)
    # Their search of every module for past warnings trips over Pyomo's deferred imports.
    monkeypatch.setattr(assert_utils, "reset_warning_registry", contextlib.nullcontext)
    theirs.TestScipyOptimizeDriver(name).debug()


class Squares(om.ExplicitComponent):
    """f = |x − 3|², and c = x² entry by entry. It fails where some x exceeds `limit`."""

    def __init__(self, n, limit=np.inf):
        super().__init__()
        self.n, self.limit, self.points, self.failures = n, limit, [], 0

    def setup(self):
        self.add_input("x", np.full(self.n, 0.5), units="m")
        self.add_output("f")
        self.add_output("c", shape=self.n)
        self.add_output("total")
        self.declare_partials("f", "x")
        self.declare_partials("c", "x", diagonal=True)
        self.declare_partials("total", "x", val=1.0)

    def compute(self, inputs, outputs):
        self.points.append(x := inputs["x"].copy())
        if x.max() > self.limit:
            self.failures += 1
            raise om.AnalysisError("too far")
        outputs["f"], outputs["c"], outputs["total"] = np.sum((x - 3) ** 2), x**2, x.sum() + 10

    def compute_partials(self, inputs, partials):
        partials["f", "x"], partials["c", "x"] = 2 * (inputs["x"] - 3), 2 * inputs["x"]


def posed(component, **design):
    problem = om.Problem(driver=Driver())
    problem.model.add_subsystem("squares", component, promotes=["*"])
    problem.model.add_design_var("x", **design)
    problem.model.add_objective("f", ref=7)
    return problem


def run(problem, **setup):
    problem.setup(**setup)
    return problem.run_driver()


@pytest.mark.parametrize("scaler", [0.3, -0.3])
def test_scaling_units_indices_and_linear_rows_are_honoured(scaler):
    squares = Squares(5)
    upper = np.array([70.0, 900, 900, 900])
    problem = posed(squares, indices=[0, 1, 2, 3], upper=upper, units="cm", scaler=scaler, adder=1)
    problem.model.add_constraint("total", upper=14.2, linear=True, scaler=scaler)
    problem.model.add_constraint("c", indices=[1], upper=0.64, scaler=scaler, adder=2)
    assert run(problem).success
    assert problem["x"] == pytest.approx([0.7, 0.8, 1.1, 1.1, 0.5], abs=1e-5)
    assert max(x[0] for x in squares.points) <= np.nextafter(0.7, 1)  # the change of units rounds


def test_one_run_serves_all_responses_and_each_is_recorded():
    problem = posed(squares := Squares(3))
    problem.model.add_constraint("c", upper=np.array([1.0, 4, 16]))
    problem.driver.add_recorder(om.SqliteRecorder("cases.sql"))
    problem.driver.recording_options["record_derivatives"] = True
    result = run(problem)
    problem.cleanup()
    cases = om.CaseReader(problem.get_outputs_dir() / "cases.sql").get_cases("driver")
    assert len(cases) == len(squares.points) == result.model_evals
    assert len(cases) <= problem.driver.solution.nfev + 2  # back to the solution, after its check
    assert cases[-1]["x"] == pytest.approx([1, 2, 3], abs=1e-5)
    for case in cases[0], *(case for case in cases if case.derivatives):
        assert np.allclose(case.derivatives["c", "x"], np.diag(2 * case["x"]))


@pytest.mark.filterwarnings("ignore:Inefficient choice")
def test_colouring_saves_linear_solves():
    problem = posed(Squares(30))
    problem.model.add_constraint("c", upper=4)
    problem.model.add_constraint("total", upper=100, linear=True)
    problem.driver.declare_coloring(show_summary=False)
    result = run(problem, mode="rev")
    assert result.success and problem["x"] == pytest.approx(2, abs=1e-5)
    assert problem.driver._total_jac.nsolves <= 2 * result.deriv_evals


def test_an_analysis_error_means_step_back():
    problem = posed(squares := Squares(2, limit=2.1))
    problem.model.add_constraint("c", upper=4)
    assert run(problem).success and squares.failures
    assert problem["x"] == pytest.approx(2, abs=1e-5)


def test_a_model_that_never_runs_fails_with_its_error():
    problem = posed(Squares(2, limit=-9))
    assert run(problem).exit_status == "FAIL" and "too far" in problem.driver.solution.message


def test_a_row_that_is_wrongly_declared_linear_is_no_success():
    problem = posed(Squares(1))
    problem.model.add_constraint("c", upper=0.3, linear=True)
    assert not run(problem).success and "c is declared linear" in problem.driver.solution.message


def test_conflicts_bear_the_constraints_names():
    problem = posed(Squares(2), lower=np.array([0, 0.5]))
    problem.model.add_constraint("c", upper=0.01)
    assert not run(problem).success
    assert [row["name"] for row in problem.driver.solution.conflicts] == ["c[1]"]


def test_the_entry_point_leads_to_the_driver():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    ((name, value),) = project["entry-points"]["openmdao_driver"].items()
    assert EntryPoint(name, value, "openmdao_driver").load() is Driver
