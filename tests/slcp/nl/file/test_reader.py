"""Every form of a good file reads alike, and a bad one gets one line that says why."""

import codecs
import gzip
import random
import re
import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import slcp
from slcp.attempts.first import begin
from slcp.nl.file import content
from slcp.nl.file.errors import ModelError
from slcp.options import Options
from tests.slcp.nl.files import fingerprint, mutate, nl, rich

TEXT = rich()
FORMS = {
    **{form + order: rich(form=form, order=order) for form in "bzh" for order in "<>"},
    "gzip": gzip.compress(TEXT),
    "gzipped binary": gzip.compress(rich(form="b")),
    "windows": TEXT.replace(b"\n", b"\r\n"),
    "carriage returns": TEXT.replace(b"\n", b"\r"),
    "byte-order mark": codecs.BOM_UTF8 + TEXT,
    "utf-16": TEXT.decode().encode("utf-16"),
    "comments": TEXT.replace(b"\n", "\t# é o2 1\n".encode()),
    "spaces": TEXT.replace(b" ", b" \t ").replace(b"\n", b"  \n"),
    "empty lines": TEXT.replace(b"\nC", b"\n\n# a row\n  C") + b"\n\n",
    "no last newline": TEXT.rstrip(),
    "segments reordered": re.sub(rb"(?s)(S0.*)(J1.*)", rb"\2\1", TEXT),
    "infinite bounds": TEXT.replace(b"\n2 0.5", b"\n0 .5 Infinity").replace(
        b"\n1 9", b"\n0 -inf 9"
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_the_form_of_a_file_changes_nothing(read, name):
    assert FORMS[name] != TEXT
    assert_array_equal(fingerprint(read(FORMS[name])), fingerprint(read(TEXT)))


def test_bounds_start_and_duals_keep_the_order_of_the_file(read):
    problem = read(TEXT)
    assert_array_equal(problem.x0, [0.3, 0.7, 1.9])
    assert_array_equal(
        [problem.bounds.lb, problem.bounds.ub], [[-np.inf, -1, 0.5], [np.inf, 4, np.inf]]
    )
    assert_array_equal(
        [problem.row_bounds.lb, problem.row_bounds.ub], [[-np.inf, 1, -5], [9, 1, 5]]
    )
    assert_array_equal(problem._multipliers, [0, 1.5, 0])
    assert problem.constraints([1.0, 1.0, 2.0])[1] == -5


@pytest.mark.parametrize("form", "gbh")
def test_suffixes_give_scales_and_starting_multipliers(read, form):
    suffixes = [
        (4, "scaling_factor", {0: 0.5, 2: 0.0}), (1, "scaling_factor", {1: 100}),
        (6, "scaling_factor", {0: 1e-3}), (4, "ipopt_zL_in", {1: 2.0, 2: 1.0}),
        (4, "ipopt_zU_in", {1: -0.5}), (5, "ipopt_zU_in", {0: 9.0}),
    ]  # fmt: skip
    problem, nan = read(rich(form=form, suffixes=suffixes)), np.nan
    factors = problem._started(None, Options()).factors
    assert_array_equal(np.hstack(factors), [1e-3, 0.5, nan, nan, nan, 100, nan])
    factors = problem._started(None, Options(x_scale=[None, 4, None], objective_scale=2)).factors
    assert_array_equal(np.hstack(factors), [0.5, 0.5, 0.25, nan, nan, 100, nan])
    warm = begin(problem, None, None, Options(), "ipm")[1]
    assert_array_equal([warm.multipliers, problem._bound_multipliers], [[0, 1.5, 0], [0, 1.5, 1]])
    assert read(nl(1))._factors is None
    with pytest.raises(ValueError, match="3 is out of range in the suffix scaling_factor"):
        read(rich(form=form, suffixes=[(4, "scaling_factor", {3: 1.0})]))


def test_numbers_are_rounded_correctly(read):
    rng = random.Random(0)
    doubles = (struct.unpack("d", rng.randbytes(8))[0] for _ in range(2000))
    texts = [repr(x) for x in doubles if np.isfinite(x)]
    texts += [f"{rng.random():.{rng.randrange(25)}f}E{rng.randint(-30, 30):+}" for _ in range(2000)]
    texts += [
        "5e-324",
        "1.7976931348623157e308",
        "9007199254740993",
        "1e-999",
        "+1.",
        "-.5",
        "1e23",
    ]
    texts += ["0." + "0" * 900 + "7e900", "1" * 900 + "e-890"]
    lines = "".join(f"{j} {text}\n" for j, text in enumerate(texts))
    problem = read(nl(len(texts)) + f"x{len(texts)}\n{lines}".encode())
    assert_array_equal(problem.x0, [float(text) for text in texts])


def test_a_maximized_objective_is_shown_as_written_and_minimized_negated(read):
    problem = read(nl(1, [(0, (2, "v0", "v0"), 1)], maximize=True))
    assert (problem.objective([3]), *problem.gradient([3])) == (10, 6)
    assert problem._evaluator().values(np.array([3.0]))[0] == -10


def test_the_first_of_several_objectives_is_the_default(read):
    data = nl(1, [(44, "v0"), (2, 5, "v0")])
    assert [read(data, objno=k).gradient([0])[0] for k in (None, 0, 1, 2)] == [1, 0, 1, 5]
    assert read(nl(1)).objective([2]) == 0
    with pytest.raises(ValueError, match="objno must be from 0 to 2"):
        read(data, objno=3)


def with_line(number, text):
    lines = TEXT.split(b"\n")
    lines[number - 1] = text
    return b"\n".join(lines)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"v2", b"v5", "index or count 5 is out of range"),
        (b"v2", b"v-1", "expected a whole number"),
        (b"v2", b"v2.5", "expected a whole number"),
        (b"v2", b"v" + b"9" * 30, "out of range"),
        (b"v1", b"v4", "v4 is used before its definition"),
        (b"3 0.1", b"4 0.1", "v4 is used before its definition"),
        (b"o43", b"o7", "operator o7"),
        (b"o43", b"o74", "operator o74"),
        (b"o43", b"f0 1", "out of range"),
        (b"o43", b"h1:a", "strings"),
        (b"o43", b"C1", "expected an operator"),
        (b"n-2.5", b"n-2,5", "expected a number"),
        (b"n-2.5", b"nnan", "expected a number"),
        (b"n-2.5", b"n1e", "expected a number"),
        (b"n-2.5", b"n-2.5 7", "unexpected text"),
        (b"n0.5", b"v0", "piecewise-linear"),
        (b"2 -3.0", b"2 1e999", "must be finite"),
        (b"2 -3.0", b"3 -3.0", "out of range"),
        (b"2 -3.0", b"2", "expected a number"),
        (b"C1", b"C0", "given before"),
        (b"C1", b"C3", "out of range"),
        (b"C1", b"Q1", "start of a segment"),
        (b"C1", b"L0", "logical constraints"),
        (b"J2 1", b"J1 1", "given before"),
        (b"O0 0", b"O0 2", "out of range"),
        (b"V3 1 0", b"V2 1 0", "out of range"),
        (b"4 1.0", b"5 1 2", "complementarity"),
        (b"4 1.0", b"41.0", "kind of bound"),
        (b"S0 1 priority", b"S0 1", "and a name"),
        (b"S0 1 priority", b"S0 1 sosno", "special ordered sets"),
    ],
)
@pytest.mark.parametrize("ending", [b"\n", b"\r\n"])
def test_an_error_names_the_file_the_line_and_the_cause(read, old, new, cause, ending):
    number = TEXT.split(b"\n").index(old) + 1
    with pytest.raises(ValueError, match=rf"model\.nl, line {number}: .*{cause}"):
        read(with_line(number, new).replace(b"\n", ending))


@pytest.mark.parametrize(
    ("number", "text", "cause"),
    [
        (1, b"var x;", "not a .nl file"),
        (1, b"g3 1", "not a .nl file"),
        (2, b"3 3", "at least 3 counts"),
        (2, b"3 -3 1", "at least 3 counts"),
        (2, b"0 3 1", "no variables"),
        (2, b"999999999999 3 1", "too large for a file"),
        (2, b"3 3 1 0 0 1", "logical constraints"),
        (3, b"3 1 1 0 0 0", "complementarity"),
        (6, b"0 999999999999 0 1", "too large for a file"),
        (7, b"1 0 0 0 0", "integer variables .* variable 2;"),
        (8, b"999999999999 0", "too large for a file"),
        (10, b"0 0 0 999999999999 0", "too large for a file"),
    ],
)
def test_a_header_is_checked_before_anything_is_allocated(read, number, text, cause):
    with pytest.raises(ValueError, match=rf"line {number}: .*{cause}"):
        read(with_line(number, text))


def test_integrality_is_relaxed_on_request(read):
    for data in with_line(7, b"1 0 0 0 0"), TEXT.replace(b"priority", b"sosno"):
        assert_array_equal(fingerprint(read(data, relax_integrality=True)), fingerprint(read(TEXT)))


@pytest.mark.parametrize("form", "gb")
def test_a_file_that_is_cut_short_is_refused(read, form):
    data = rich(form=form)
    # Text that ends inside its very last number cannot be told from a missing newline.
    for length in range(len(data) - (len("0.001\n") if form == "g" else 1)):
        with pytest.raises(ValueError, match=r"model\.nl, (line|offset) \d+: "):
            read(data[:length])


def test_damaged_and_oversized_archives_are_refused(read, monkeypatch):
    with pytest.raises(ValueError, match="gzip data are damaged"):
        read(gzip.compress(TEXT)[:-20])
    monkeypatch.setattr(content, "MAX_BYTES", 10_000)
    with pytest.raises(ValueError, match="exceeds the limit of 10,000 bytes"):
        read(gzip.compress(TEXT + b"\n" * 20_000))


def test_names_beside_the_file_are_used_in_messages(read, tmp_path):
    (tmp_path / "model.col").write_text("a\r\nflow[2]\r\nc\r\n")
    (tmp_path / "model.row").write_text("first\nsé\x1bcond\nthird\ncost\n", encoding="utf-8")
    (tmp_path / "model.nl.gz").write_bytes(gzip.compress(TEXT))
    assert slcp.read_nl(tmp_path / "model.nl.gz")._evaluator().row_name(1) == r"row 1 (sé\x1bcond)"
    with pytest.raises(ValueError, match=re.escape("[7.0, 4.0] of variable 1 (flow[2])")):
        read(TEXT.replace(b"0 -1.0 4.0", b"0 7 4"))
    (tmp_path / "model.row").write_text("from\nanother model\n")
    assert read(TEXT)._evaluator().row_name(1) == "row 1"


@pytest.mark.parametrize("form", "gbh")
def test_mutated_files_give_a_usable_model_or_a_clean_error(read, form):
    rng, data, accepted = random.Random(form), rich(form=form), 0
    for _ in range(1500):
        try:
            model = read(mutate(rng, data))._evaluator()
        except ModelError as error:
            assert re.fullmatch(r".*model\.nl(, (line|offset) \d+)?: .+", str(error))
            continue
        accepted += 1
        x, y = model.x0, np.ones(model.m)
        for matrix in model.derivatives(x)[1], model.hessian(x, 1.0, y):
            assert ((matrix.columns >= 0) & (matrix.columns < model.n)).all()
    assert 0 < accepted < 750
