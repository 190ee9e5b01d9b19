import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import slcp
from slcp.support import workers

STARTS = [[2.0], [-2.0], [1.2], [-1.3], [0.9]]


def two_wells(trap=None):
    """Tilted, so that the left minimum is the lower. `trap` springs at the start x = 50."""

    def fun(x):
        if x[0] == 50:
            trap()
        return (x[0] ** 2 - 1) ** 2 + 0.1 * x[0]

    return slcp.Problem(fun, [1.0], bounds=[(-60, 60)])


def assert_both_wells(solutions):
    truth = np.sort(np.roots([4, 0, -4, 0.1]).real)[[0, 2]]
    assert [solution.x[0] for solution in solutions] == pytest.approx(truth, abs=1e-5)


def test_distinct_solutions_come_best_first_with_their_starts():
    solutions = slcp.multistart(two_wells(), STARTS)
    assert_both_wells(solutions)
    assert sorted(k for solution in solutions for k in solution.starts) == [0, 1, 2, 3, 4]
    assert 3 in solutions[0].starts and not solutions.failures


def test_starts_can_be_drawn():
    assert_both_wells(slcp.multistart(two_wells(), 12))


def test_a_flat_minimum_counts_once_and_close_ones_count_apart():
    flat = slcp.Problem(lambda x: x[0] ** 4, [1.0], jac=lambda x: 4 * x**3)
    assert len(slcp.multistart(flat, STARTS)) == 1
    ripple = slcp.Problem(lambda x: np.cos(2 * np.pi * x[0]), [0.0], bounds=(1000, 1002))
    assert len(slcp.multistart(ripple, [[1000.5], [1001.5]])) == 2


def test_a_start_that_raises_loses_no_other():
    solutions = slcp.multistart(two_wells(lambda: 1 / 0), [[50], *STARTS])
    assert_both_wells(solutions)
    assert list(solutions.failures) == [0]
    assert isinstance(solutions.failures[0], ZeroDivisionError)


def test_a_start_that_kills_its_process_loses_no_other():
    solutions = slcp.multistart(two_wells(lambda: os._exit(1)), [[-1], [1], [50]], workers=2)
    assert_both_wells(solutions)
    assert list(solutions.failures) == [2]


def test_if_every_start_raises_so_does_multistart():
    with pytest.raises(ValueError, match="tol must be"):
        slcp.multistart(two_wells(), STARTS, tol=-1)
    with pytest.raises(ValueError, match=r"starts\[1\] has 2 entries"):
        slcp.multistart(two_wells(), [[1], [1, 2]])


def dask_client():
    distributed = pytest.importorskip("distributed")
    return distributed.Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )


@pytest.mark.parametrize(
    "executor",
    [ThreadPoolExecutor, lambda: ProcessPoolExecutor(1, get_context("spawn")), dask_client],
    ids=["threads", "processes", "dask"],
)
def test_any_executor_gives_the_serial_answer(executor):
    problem = two_wells(lambda: 1 / 0)
    bowl = slcp.Problem(lambda x: np.sum(np.cosh(x - np.arange(4))), np.zeros(4))
    with executor() as workers:
        shared = slcp.multistart(problem, [*STARTS, [50]], workers=workers)
        differenced = slcp.solve(bowl, workers=workers, maxiter=3)
        mapped = slcp.solve(bowl, workers=workers.map, maxiter=3)
    assert [r.x for r in shared] == [r.x for r in slcp.multistart(problem, STARTS)]
    assert list(shared.failures) == [5]
    assert np.array_equal(differenced.x, slcp.solve(bowl, maxiter=3).x)
    assert np.array_equal(differenced.x, mapped.x)


def test_a_progress_bar_only_on_request(capsys):
    slcp.multistart(two_wells(), STARTS)
    assert capsys.readouterr() == ("", "")
    slcp.multistart(two_wells(), STARTS, progress=True)
    assert capsys.readouterr().err.endswith("#] 5/5 starts\n")


def test_a_script_without_a_main_guard_is_told_so_once(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import multiprocessing, sys\n"
        f"sys.path.insert(0, {str(Path(slcp.__file__).parents[1])!r})\n"
        "from slcp.support.workers import Workers\n"
        "multiprocessing.set_start_method('spawn', force=True)\n"
        "list(Workers(2, abs).outcomes(range(8)))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.count("Traceback") == 1
    assert 'under `if __name__ == "__main__":`' in done.stderr.splitlines()[-1]


def test_each_of_many_level_minima_is_compared_with_only_a_few_others(monkeypatch):
    module, compared = import_module("slcp.multistart"), []
    same = module._same
    monkeypatch.setattr(module, "_same", lambda *given: compared.append(1) or same(*given))
    waves = slcp.Problem(lambda x: -np.cos(x[0]), [0.0], jac=np.sin)
    minima = 2 * np.pi * np.arange(150)[:, None]
    solutions = slcp.multistart(waves, np.vstack([minima + 0.1, minima - 0.1]))
    assert sorted(solution.starts for solution in solutions) == [[k, k + 150] for k in range(150)]
    assert len(compared) <= 300 * module.NEIGHBOURS


def test_windows_gets_no_more_processes_than_it_can_wait_for(monkeypatch):
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32", modules={}))
    monkeypatch.setattr(workers, "cores", lambda: 128)
    monkeypatch.setattr(workers.futures, "ProcessPoolExecutor", lambda count, context: count)
    assert workers.Workers(-1, abs)._processes(1000) == 61
