"""A journalled solve loses no work, and no file is ever mistaken or harmed."""

import json
import os
import signal
import sys
import time

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import NonlinearConstraint, OptimizeWarning, rosen, rosen_der, rosen_hess_prod

import slcp

START = [-1.2, 1.0, 0.5, -0.3]


class Crash(BaseException):
    pass


class Simulator:
    """Counts the calls of all its functions, and crashes in one."""

    def __init__(self, crash_at=0):
        self.calls, self.crash_at = 0, crash_at

    def __call__(self, function):
        def counted(*arguments):
            self.calls += 1
            if self.calls == self.crash_at:
                raise Crash
            return function(*arguments)

        return counted


def fenced(x):
    if x[0] > 0.9:
        raise ZeroDivisionError("out of range")
    return rosen(x) if x[1] > -0.1 else np.inf


def ball(run, jac):
    return NonlinearConstraint(run(lambda x: [x @ x, x[0]]), -np.inf, 2, jac)


def slopes(x):
    return sparse.csr_array(np.array([2 * x, [1, 0, 0, 0]]))


FORMS = {
    "separate": lambda run: dict(
        fun=run(rosen), jac=run(rosen_der), constraints=ball(run, run(slopes))
    ),
    "paired": lambda run: dict(fun=run(lambda x: (rosen(x), rosen_der(x))), jac=True),
    "differences": lambda run: dict(fun=run(rosen), constraints=ball(run, "2-point"), maxiter=6),
    "complex": lambda run: dict(fun=run(lambda x: (x - 1) @ (x - 2)), jac="cs"),
    "single": lambda run: dict(fun=run(lambda x: np.float32(rosen(x))), maxiter=4),
    "products": lambda run: dict(
        fun=run(rosen), jac=run(rosen_der), hessp=run(rosen_hess_prod), method="ipm", maxiter=8
    ),
    "failing": lambda run: dict(
        fun=run(fenced), jac=run(rosen_der), step_back_on=ArithmeticError, maxiter=30
    ),
}


def outcome(result):
    return result.x.tobytes(), result.fun, result.status, result.nit, result.nfev, result.njev


def solve(path, run=None, form="separate", **changes):
    return slcp.solve(**{"x0": START, "journal": path} | FORMS[form](run or Simulator()) | changes)


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.mark.parametrize("form", FORMS)
def test_a_rerun_carries_on_bit_for_bit(form, path, tmp_path):
    truth, whole = outcome(solve(None, form=form)), Simulator()
    assert outcome(solve(tmp_path / "whole", whole, form)) == truth
    with pytest.raises(Crash):
        solve(path, first := Simulator(whole.calls * 2 // 3), form)
    assert outcome(solve(path, second := Simulator(), form)) == truth
    assert first.calls + second.calls == whole.calls + 1
    assert outcome(solve(path, Simulator(1), form)) == truth
    assert len(list(map(strict, path.read_text().splitlines()))) == whole.calls + 1


@pytest.mark.skipif(sys.platform == "win32", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_solve_that_is_killed_at_random_moments_repeats_at_most_one_simulation(path, tmp_path):
    tally, random = tmp_path / "tally", np.random.default_rng(0)

    def simulate(x):
        with open(tally, "ab", buffering=0) as file:
            file.write(b".")
        time.sleep(0.001)
        return rosen(x), rosen_der(x)

    def run(journal):
        return slcp.solve(simulate, np.full(6, -1.0), jac=True, journal=journal)

    truth, needed = run(None), tally.stat().st_size
    for _ in range(6):
        path.unlink(missing_ok=True), tally.write_bytes(b"")
        moments = np.sort(random.integers(0, needed, 2))
        for moment in moments:
            if (child := os.fork()) == 0:
                try:
                    run(path)
                finally:
                    os._exit(0)
            while tally.stat().st_size < moment and not os.waitid(*asking(child)):
                time.sleep(0.0005)
            time.sleep(random.uniform(0, 0.003))
            os.kill(child, signal.SIGKILL), os.waitpid(child, 0)
        assert outcome(run(path)) == outcome(truth)
        assert needed <= tally.stat().st_size <= needed + moments.size


def asking(child):
    return os.P_PID, child, os.WEXITED | os.WNOHANG | os.WNOWAIT


def test_a_file_that_is_cut_anywhere_loses_only_its_torn_line(path):
    truth, text = outcome(solve(path, form="paired")), path.read_bytes()
    lines, heading = text.count(b"\n"), text.index(b"\n")
    for size in 0, 5, 60, heading, heading + 1, len(text) // 2, len(text) - 9, len(text) - 1:
        path.write_bytes(text[:size])
        assert outcome(solve(path, run := Simulator(), "paired")) == truth
        assert run.calls == lines - max(1, text[: size + 1].count(b"\n"))
        assert all(map(strict, path.read_text().splitlines()))


def test_a_journal_that_an_editor_has_saved_still_serves(path):
    truth = outcome(solve(path))
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n") + b"\r\n")
    assert outcome(solve(path, Simulator(1))) == truth


def test_a_damaged_line_costs_one_call_and_is_named(path):
    truth, lines = outcome(solve(path)), path.read_bytes().split(b"\n")
    lines[7] = lines[7][:40] + bytes(9)
    path.write_bytes(b"\n".join(lines))
    with pytest.warns(OptimizeWarning, match="line 8 of journal"):
        assert outcome(solve(path, run := Simulator())) == truth
    assert run.calls == 1


def test_other_limits_and_a_warm_start_use_the_same_journal(path):
    early = solve(path, first := Simulator(), "paired", maxfev=12)
    whole = solve(path, second := Simulator(), "paired")
    assert whole.success and first.calls + second.calls == whole.nfev
    assert solve(path, form="paired", warm_start=early).success


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"x0": [0.0, 1.0]}, "number of variables"),
        ({"x0": [0, 0, 0, 0]}, "x0"),
        ({"bounds": [(-5, 5)] * 4}, "bounds"),
        ({"constraints": ()}, "constraints"),
        ({"fun": lambda x: rosen(x) + x[0]}, "fun now gives another answer"),
        ({"jac": lambda x: 2 * rosen_der(x)}, "jac now gives another answer"),
    ],
)
def test_another_problems_journal_is_refused_and_left_alone(change, cause, path):
    solve(path)
    path.write_bytes(text := path.read_bytes()[:-7])
    with pytest.raises(ValueError, match=f"run.jsonl' belongs to another problem.*{cause}"):
        solve(path, **change)
    assert path.read_bytes() == text


class Bowl:
    def __init__(self, centre):
        self.centre = np.full(2, centre)

    def value(self, x):
        self.last = x
        return np.sum((x - self.centre) ** 2)


def from_a_script(centre):
    return {"fun": eval("lambda x: sum((x - CENTRE) ** 2)", {"CENTRE": int(centre)})}


@pytest.mark.parametrize(
    "posed",
    [
        lambda centre: {"fun": lambda x: np.sum((x - centre) ** 2)},
        lambda centre: {"fun": lambda x, c: np.sum((x - c) ** 2), "args": int(centre)},
        lambda centre: {"fun": Bowl(centre).value},
        from_a_script,
        lambda centre: {"fun": lambda x: np.sum((x["a"] - centre) ** 2), "x0": {"a": np.zeros(2)}},
    ],
)
def test_the_same_code_with_other_data_is_another_problem(posed, path):
    arguments = {"x0": [0.0, 0.0], "journal": path} | posed(1.0)
    slcp.solve(**arguments)
    text = path.read_bytes()
    assert slcp.solve(**arguments).success
    with pytest.raises(ValueError, match="another problem"):
        slcp.solve(**arguments | posed(2.0))
    assert path.read_bytes() == text


def test_mended_code_is_compared_at_one_point_and_only_once(path):
    truth, run = outcome(solve(path, form="paired")), Simulator()
    mended = run(lambda point: (float(rosen(point)), list(rosen_der(point))))
    for _ in range(2):
        assert outcome(solve(path, form="paired", fun=mended)) == truth and run.calls == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b"results", "not a journal"),
        (b'{"x": 1}\n', "not a journal"),
        (b"\x80\x04\xff\n", "not a journal"),
        (b'{"format":"slcp journal","version":2}\n', "newer release"),
    ],
)
def test_any_other_file_is_refused_and_left_alone(text, cause, path):
    path.write_bytes(text)
    for use in solve, slcp.read_journal:
        with pytest.raises(ValueError, match=cause):
            use(path)
    assert path.read_bytes() == text


def test_a_path_that_cannot_be_written_fails_before_any_simulation(tmp_path):
    with pytest.raises(FileNotFoundError, match="journal"):
        solve(tmp_path / "missing" / "run", Simulator(1))


def test_workers_share_the_journal(path):
    first = slcp.solve(rosen, START, journal=path, workers=2, maxiter=3)
    text = path.read_bytes()
    assert outcome(slcp.solve(rosen, START, journal=path, maxiter=3)) == outcome(first)
    assert path.read_bytes() == text


def test_the_history_holds_each_point_with_its_answers(path):
    result, points = solve(path), slcp.read_journal(path)
    assert sum("fun" in point for point in points) == result.nfev
    assert all(point["fun"] == rosen(point["x"]) for point in points if "fun" in point)
    (last,) = (point for point in points if (point["x"] == result.x).all())
    assert (last["constraints[0].jac"].toarray() == slopes(result.x).toarray()).all()


def test_the_first_version_of_the_format_is_read(path):
    path.write_text(
        '{"format":"slcp journal","version":1,"problem":{}}\n'
        '{"function":"fun","time":1.0,"x":[1.0,2.0],"value":3.0,"derivative":[4.0,"-Infinity"]}\n'
        '{"function":"fun","time":2.0,"x":[1.0,0.0],"raised":"Diverged"}\n'
    )
    first, second = slcp.read_journal(path)
    assert first["fun"] == 3 and first["jac"].tolist() == [4, -np.inf]
    assert np.isnan(second["fun"]) and second["raised"] == "Diverged"
