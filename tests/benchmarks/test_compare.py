import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parents[2] / "benchmarks"
sys.path.append(str(FOLDER))

import compare  # noqa: E402
import startup  # noqa: E402
from suite import judge, solvers, trial  # noqa: E402
from suite.case import Case, from_file, linear_rows  # noqa: E402


def script(name, *arguments):
    command = [sys.executable, FOLDER / name, *arguments]
    return subprocess.run(list(map(str, command)), capture_output=True, text=True)


@pytest.mark.parametrize("model", compare.MODELS)
@pytest.mark.parametrize("n", [compare.SMALLEST, 61])
def test_derivatives_agree_with_differences(model, n):
    case, rng = model(n), np.random.default_rng(0)
    x, step = case.x0 + 0.1 * rng.random(case.x0.size), 1e-6 * rng.normal(size=case.x0.size)
    rows = case.rows
    for function, slopes in (case.objective, case.gradient), (rows.values, rows.sparse):
        change = (function(x + step) - function(x - step)) / 2
        np.testing.assert_allclose(slopes(x) @ step, change, rtol=1e-5, atol=1e-12)
    np.testing.assert_array_equal(rows.dense(x), rows.sparse(x).toarray())


def corner():
    """min (x − 2)² + (y − 2)² with x + y <= 2 and x <= 0.5: at (0.5, 1.5), with multiplier −1."""
    rows = linear_rows(np.ones((1, 2)), -np.inf, 2)
    return Case(
        lambda x: (x - 2) @ (x - 2), lambda x: 2 * (x - 2), np.zeros(2), upper=[0.5, 9], rows=rows
    )


@pytest.mark.parametrize(
    ("x", "multipliers", "solved"),
    [
        ([0.5, 1.5], np.array([-1.0]), True),
        ([0.5, 1.5], np.array([7.0]), True),
        ([0.5, 1.5], None, True),
        ([0.0, 2.0], None, False),
        ([0.5, 1.0], np.array([-2.0]), False),  # stationary, but the row is not active
        ([0.5, 2.0], np.array([0.0]), False),
        ([1.0, 1.0], np.array([-2.0]), False),
        ([np.nan, 1.5], None, False),
    ],
)
def test_a_claim_of_success_is_checked(x, multipliers, solved):
    row = {"claimed": True, **judge.measure(corner(), np.array(x), multipliers)}
    judge.give_verdicts([row])
    assert (row["solved"], row["wrong"]) == (solved, not solved)


@pytest.mark.parametrize("solver", [s for s in solvers.installed() if solvers.takes(s, corner())])
def test_every_solver_is_given_the_same_problem(solver):
    answer = solvers.solve(solver, corner())
    np.testing.assert_allclose(answer.x, [0.5, 1.5], atol=1e-3)
    assert answer.multipliers is None or answer.multipliers == pytest.approx([-1.0], abs=1e-3)


@pytest.mark.skipif(sys.platform != "linux", reason="only a forked child can be given a closure")
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize(
    ("objective", "ending"),
    [
        (lambda x: time.sleep(60), "time limit"),
        (lambda x: 1 / 0, "crashed: ZeroDivisionError"),
        (lambda x: os._exit(3), "crashed: exit code 3"),
    ],
)
def test_a_solve_that_hangs_or_dies_is_only_a_row(objective, ending):
    limit = 0.2 if ending == "time limit" else 60
    row = trial.run_trial(lambda: Case(objective, np.sign, np.ones(2)), "lbfgsb", limit)
    assert row["ending"].startswith(ending)


def test_a_folder_of_files_is_solved_and_logged(tmp_path):
    (tmp_path / "good.nl").write_text(startup.MODEL)
    (tmp_path / "torn.nl").write_text(startup.MODEL[:90])
    log = tmp_path / "rows.jsonl"
    run = script("compare.py", tmp_path, "--solvers", "slcp", "slsqp", "--log", log)
    assert run.returncode == 0, run.stderr
    rows = [json.loads(line) for line in log.read_text().splitlines()]
    assert [row["solved"] for row in rows] == [True, True, False, False]
    assert [row["f"] for row in rows[:2]] == pytest.approx([2, 2], abs=1e-5)


def test_pounce_reads_a_file_itself(tmp_path):
    pytest.importorskip("pounce")
    (tmp_path / "good.nl").write_text(startup.MODEL)
    case = from_file(tmp_path / "good.nl")
    answer = solvers.solve("pounce", case)
    assert answer.claimed and case.objective(answer.x) == pytest.approx(2, abs=1e-5)


def test_plots_need_only_four_fields():
    pytest.importorskip("matplotlib")
    import plot

    runs = [
        ("a", "$m_-10", 0.9998, True), ("b", "$m_-10", 2.9998, True),
        ("a", "$m_-100", None, False), ("b", "$m_-100", 5.0, True),
    ]  # fmt: skip
    rows = [dict(zip(("solver", "name", "seconds", "solved"), run, strict=True)) for run in runs]
    assert plot.slowdowns(rows) == {"a": [1.0], "b": [1.0, pytest.approx(3.0)]}
    profile, growth = plot.profile(rows), plot.growth(rows)
    assert [line.get_ydata()[-1] for line in profile.axes[0].get_lines()] == [50, 100]
    assert list(growth.axes[0].get_lines()[2].get_xdata()) == [10, 100]
    for figure in profile, growth:
        figure.draw_without_rendering()
