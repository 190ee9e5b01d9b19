"""Option files, as Ipopt reads them and as people type them."""

import random

import pytest
from scipy.optimize import OptimizeWarning

import slcp
from slcp.options.files import MAX_BYTES, with_file
from tests.slcp.models import hs71

CLEAN = '# limits\nmax_iter 7\ntol 1e-8  # tight\noutput_file "my run.log"\n'
MEANT = {"max_iter": "7", "tol": "1e-8", "output_file": "my run.log"}


@pytest.fixture
def read(tmp_path):
    def read(text, **given):
        path = tmp_path / "run.opt"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return with_file({"option_file_name": path, **given}, ())

    return read


@pytest.mark.parametrize(
    "text",
    [
        CLEAN, CLEAN.rstrip(), CLEAN.replace("\n", "\r\n") + "\x1a", CLEAN.replace("\n", "\r"),
        CLEAN.encode("utf-8-sig"), CLEAN.encode("utf-16"), ("# größer\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("r 7", "r\u00a07"), CLEAN.replace("r 7", "r = 7").replace("l 1", "l=1"),
        CLEAN.replace("max_iter", "\n\tMAX_ITER:"), CLEAN.replace("  # tight", "#tight"),
        CLEAN.replace('"my run.log"', "“my run.log”"),
        "max_iter # Ipopt reads across lines\n 7 tol 1e-8 output_file 'my run.log'",
    ],
)  # fmt: skip
def test_a_file_is_read_however_it_was_saved(read, text):
    assert read(text) == (MEANT, ())


def test_a_file_name_keeps_its_backslashes_and_hash(read):
    assert read(r"output_file C:\runs\no#1.log")[0] == {"output_file": r"C:\runs\no#1.log"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("tol 1e-8\n\nmax_itr 5", "line 3: unknown option 'max_itr'; did you mean 'max_iter'"),
        ("My options\ntol 1e-8", "line 1: unknown option 'My'.*A comment starts with #"),
        ("\ntol 1,5e-8", "line 2: option tol must be a positive number, not '1,5e-8'"),
        ("max_iter 1 000", "line 1: unknown option '000'"),
        ("linear_solver\nmax_iter 5", "line 1: option linear_solver has no value"),
        ("tol 1\nmax_iter", "line 2: option max_iter has no value"),
        ('output_file "a b\ntol 1', "line 1: the value of output_file lacks its closing quote"),
        (b"PK\3\4\0\0", "it is not text"),
        pytest.param(b" " * (MAX_BYTES + 1), "it is longer than", id="long"),
    ],
)
def test_a_fault_is_named_with_its_line(read, text, words):
    with pytest.raises(ValueError, match=f"run.opt.*{words}"):
        read(text)


def test_as_in_ipopt_the_file_wins_and_so_does_its_first_value(read):
    options, notes = read("max_iter 1\nmax_iter 2\n", max_iter=3, tol=0.1)
    assert options == {"max_iter": "1", "tol": 0.1}
    assert "line 2: max_iter keeps its first value" in notes[0] and "overrides max_iter" in notes[1]


def test_solve_reads_only_a_file_that_it_is_given(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 1\nmethod ipm\n")
    assert slcp.solve(**hs71()).success
    result = slcp.solve(**hs71(), option_file_name="ipopt.opt")
    assert result.nit == 1 and result.state["method"] == "ipm"
    with pytest.warns(OptimizeWarning, match="absent.opt does not exist"):
        assert slcp.solve(**hs71(), option_file_name="absent.opt").success


def test_a_mutated_file_is_read_or_refused(read):
    rng, refused = random.Random(0), 0
    for _ in range(200):
        data = bytearray(CLEAN.encode())
        at = rng.randrange(len(data))
        data[at : at + rng.randrange(3)] = rng.choice([b"", b'"', b"=", b"#", b"\n", b"\xff"])
        try:
            read(bytes(data))
        except ValueError as error:
            refused += 1
            assert "run.opt, line " in str(error)
    assert 0 < refused < 200
