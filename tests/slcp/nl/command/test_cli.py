"""The `slcp` command as a person or a script uses it."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import slcp
from slcp.cli import main
from slcp.nl.file import solution
from tests.slcp.nl.files import nl

SQUARES = (0, (5, (1, "v0", 2), 2), (5, (1, "v1", 2), 2))
ROSENBROCK = (0, (5, (1, "v0", 1), 2), (2, 100, (5, (1, "v1", (5, "v0", 2)), 2)))
MODELS = {
    # The solution is (0.5, 1.5), with dual −1 and a multiplier of −2 on the upper bound.
    "good": nl(2, [SQUARES], [0.0], linear={0: {0: 1, 1: 1}}, row_bounds=[(None, 2)],
               bounds=[(0, 0.5), (None, None)]),
    "infeasible": nl(2, [SQUARES], [0.0] * 3, linear={0: {0: 1}, 1: {1: 1}, 2: {0: 1, 1: -1}},
                     row_bounds=[(2, None), (6, None), (None, 9)], bounds=[(0, 1)] * 2),
    "unbounded": nl(1, ["v0"]),
    "valley": nl(2, [ROSENBROCK], start=[-1.2, 1]),
    "undefined": nl(1, [(43, "v0")], bounds=[(-2, -1)]),
    "crossed": nl(1, ["v0"], bounds=[(2, 1)]),
    "damaged": nl(1, ["v7"]),
}  # fmt: skip


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for variable in "slcp_options", "ipopt_options":
        monkeypatch.delenv(variable, raising=False)
    for name, data in MODELS.items():
        Path(f"{name}.nl").write_bytes(data)

    def run(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


def test_the_log_and_a_summary_are_printed_and_no_file_is_written(run):
    code, out, err = run("good.nl")
    assert (code, err) == (0, "")
    assert "violation" in out and "OPTIMAL" in out and "2.5" in out
    assert not Path("good.sol").exists()


def test_fletchers_method_can_be_chosen(run):
    code, out, _ = run("good method=slcp-ritz")
    assert code == 0 and "slcp-ritz: 2 variables" in out and "2.5" in out
    assert run("infeasible method=slcp-ritz")[0] == 2


@pytest.mark.parametrize(
    ("line", "code", "number"),
    [("good", 0, 0), ("infeasible", 2, 200), ("crossed", 2, 200), ("unbounded", 3, 300),
     ("valley maxiter=1", 4, 400), ("undefined", 5, 501)],
)  # fmt: skip
def test_the_exit_code_tells_the_outcome_except_under_ampl(run, line, code, number):
    assert run(line)[0] == code
    assert run(line + " -AMPL")[0] == 0
    assert f"\nobjno 0 {number}\n" in Path(line.split()[0] + ".sol").read_text()


def test_conflicting_rows_are_listed_by_name_worst_first(run):
    Path("infeasible.row").write_text("small\nlärge\nslack\ncost\n", encoding="utf-8")
    table = run("infeasible -s")[1].partition("worst first:\n")[2].splitlines()
    assert [line.split() for line in table[1:]] == [
        ["5.000e+00", "row", "1", "(lärge)"],
        ["1.000e+00", "row", "0", "(small)"],
    ]
    assert Path("infeasible.sol").read_bytes().isascii()


def test_json_is_all_that_goes_to_standard_output(run):
    _, out, err = run("--json good disp=1")
    result = json.loads(out)
    assert "violation" in err
    assert (result["status"], result["success"]) == ("OPTIMAL", True)
    found = result["x"] + result["multipliers"] + result["bound_multipliers"]
    assert found == pytest.approx([0.5, 1.5, -1, -2, 0], abs=1e-5)
    assert json.loads(run("undefined --json")[1], parse_constant=pytest.fail)["fun"] is None


def test_a_sol_file_has_the_layout_that_readers_expect(run):
    Path("good.nl").write_bytes(MODELS["good"].replace(b"g3 1 1 0", b"g3 1 3 0 0.25"))
    run("good -AMPL")
    message, _, rest = Path("good.sol").read_text().partition("\n\n")
    lines = rest.splitlines()
    assert message.startswith(f"slcp {slcp.__version__}: OPTIMAL")
    assert " ".join(lines[:10]) == "Options 5 1 3 0 1 1 2 2 0.25"
    assert list(map(float, lines[10:13])) == pytest.approx([-1, 0.5, 1.5], abs=1e-5)
    assert lines[13:17] == ["objno 0 0", "suffix 4 1 13 0 0", "ipopt_zL_out", "0 0.0"]
    assert lines[17:19] == ["suffix 4 1 13 0 0", "ipopt_zU_out"]
    assert list(map(float, lines[19].split())) == pytest.approx([0, -2], abs=1e-5)


def test_a_sol_file_is_written_whole_or_not_at_all(run, monkeypatch):
    def full_disk(*arguments):
        raise OSError(28, "No space left on device")

    Path("good.sol").write_text("earlier")
    monkeypatch.setattr(solution, "_suffix", full_disk)
    code, _, err = run("good -AMPL")
    assert code == 1 and "No space left" in err
    assert [path.read_text() for path in Path().iterdir() if path.suffix == ".sol"] == ["earlier"]


@pytest.mark.parametrize("text", ["maxiter=1", "maxiter 1", "tol = 1e-7 maxiter='1'"])
def test_options_come_from_the_environment_and_arguments_win(run, monkeypatch, text):
    monkeypatch.setenv("slcp_options", text)
    assert run("valley")[0] == 4
    assert run("valley maxiter=1000")[0] == 0


def test_ipopts_options_come_from_its_variable_and_its_file(run, monkeypatch):
    monkeypatch.setenv("ipopt_options", r'max_iter 1 output_file="a\b c.log" mu_max=0.1')
    code, out, err = run("valley print_level=0 linear_solver=ma57")
    assert (code, out.count("\n")) == (4, 1) and Path("a\\b c.log").exists()
    assert err == "slcp: Passed over, as they mean nothing to slcp: mu_max, linear_solver\n"
    assert run("valley max_iter=1000")[0] == 0
    Path("ipopt.opt").write_text("max_iter 1\n")
    code, out, _ = run("valley max_iter=1000")
    assert code == 4 and "read from ipopt.opt" in out and "overrides max_iter" in out
    assert run("valley max_iter=1000 option_file_name=")[0] == 0


def test_a_negative_objective_factor_keeps_each_multiplier_on_its_bound(run):
    Path("up.nl").write_bytes(nl(1, [(2, 3, "v0")], bounds=[(0, 1)]))
    run("up -AMPL obj_scaling_factor=-1")
    assert "ipopt_zU_out\n0 3.0\n" in Path("up.sol").read_text()


def test_the_derivative_test_prints_its_report(run):
    assert "derivatives agree" in run("good derivative_test=first-order")[1]


def test_wantsol_prints_values_by_name(run):
    Path("good.col").write_text("left\nright\n")
    words = run("good wantsol=14")[1].split()
    assert words[::2] == ["variable", "left", "right", "row", "0"]
    assert float(words[3]) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "name a .nl file"),
        ("missing", "missing: No such file"),
        (".", "directory"),
        ("damaged -AMPL", "damaged.nl, line 12: the index or count 7 is out of range"),
        ("good --jsn", "unrecognized arguments: --jsn"),
        ("good maxitr=3", "did you mean 'maxiter'"),
        ("good metod=ipm", "did you mean 'method'"),
        ("good mu_stratgy=adaptive", "did you mean 'mu_strategy'"),
        ("good workers=2", "it is only for Python"),
        ("good output_file=good.nl", "would overwrite the model"),
        ("good option_file_name=good.nl", "good.nl, line 1: unknown option 'g3'"),
        ("good tol=-1", "tol must be a positive number"),
        ("good tol", "tol needs a value"),
        ("good objno=x", "objno must be a whole number"),
        ("good relax_integrality=maybe", "relax_integrality must be true or false"),
        ("good method=simplex", "method must be one of"),
        ("good --plot nowhere/a.png", "cannot write nowhere/a.png"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_one(run, line, cause):
    code, out, err = run(line)
    assert (code, out, err.count("\n")) == (1, "", 1)
    assert cause in err
    assert not list(Path().glob("*.sol"))


def test_help_and_the_list_of_keys_describe_the_options(run):
    for flag in "-=", "--help", "-?":
        code, out, _ = run(flag)
        assert code == 0 and "feas_tol" in out and "relax_integrality" in out
        assert "workers" not in out


def test_a_plot_is_saved(run):
    pytest.importorskip("matplotlib")
    assert run("valley --plot valley.png")[0] == 0
    assert Path("valley.png").read_bytes().startswith(b"\x89PNG")
    assert "must end in" in run("valley --plot good.nl")[2]


def test_the_version_comes_without_numba_or_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "slcp.cli", "-v"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[4])
    assert (done.returncode, done.stdout) == (0, f"slcp {slcp.__version__}\n")
    assert "numba" not in done.stderr and "numpy" not in done.stderr


@pytest.mark.parametrize("words", ["max_iter 2", "max_iter=2 tol=1e-5", "tol 1e-5  max_iter = 2"])
def test_one_argument_may_hold_several_words_as_for_ipopt(run, words):
    assert main(["-e", "valley", "-AMPL", words]) == 0
    assert "\nobjno 0 400\n" in Path("valley.sol").read_text()


@pytest.mark.parametrize(
    "words", [["output_file=a b.log"], ["output_file", "a b.log"], ['output_file "a b.log" tol=1']]
)
def test_the_name_of_a_file_keeps_its_spaces(run, words):
    assert main(["good", *words]) == 0 and Path("a b.log").exists()


@pytest.mark.parametrize(("option", "written"), [("", 0), ("objno=2", 1), ("objno=0", -1)])
def test_the_sol_file_names_the_objective_that_was_used(run, option, written):
    Path("two.nl").write_bytes(nl(2, [SQUARES, ROSENBROCK]))
    run(f"two -AMPL {option}")
    assert f"\nobjno {written} 0\n" in Path("two.sol").read_text()


@pytest.mark.parametrize(
    ("bounds", "x"), [((3, 3), 3), ((0.5, 1.2), 1), ((0, 1), None), ((0.5, 0.5), None)]
)
def test_an_integer_variable_is_taken_if_its_bounds_fix_it(run, bounds, x):
    data = nl(2, [SQUARES], bounds=[(None, None), bounds])
    Path("whole.nl").write_bytes(data.replace(b"\n0 0 0 0 0\n", b"\n0 0 1 0 0\n", 1))
    code, out, err = run("whole --json")
    if x is None:
        assert code == 1 and "starting with variable 1" in err
    else:
        assert json.loads(out)["x"] == pytest.approx([2, x]) and "relaxed" not in out


def test_the_command_does_without_scipys_subpackages_and_loses_no_output(run):
    command = [sys.executable, "-X", "importtime", "-m", "slcp.cli", str(Path.cwd() / "good.nl")]
    command += ["-s", f"output_file={Path.cwd() / 'log'}"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[4])
    assert done.returncode == 0 and "OPTIMAL" in done.stdout
    assert "OPTIMAL" in Path("log").read_text() and "OPTIMAL" in Path("good.sol").read_text()
    if "numba.np.linalg" not in done.stderr:  # or else Numba compiled, and imported what it likes
        assert not any(f"scipy.{part}" in done.stderr for part in ("optimize", "sparse", "linalg"))
