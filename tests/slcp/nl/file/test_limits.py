"""Files past the reader's limits are refused in little memory, and awkward ones below are read."""

import gzip
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.reader import SHAPES
from slcp.nl.file import asides, content, header
from tests.slcp.nl.files import fingerprint, nl, rich

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
import slcp
for path in sys.argv[1:]:
    try:
        slcp.read_nl(path)
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_huge_files_are_refused_under_a_cap_of_two_gigabytes(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # each thread reserves its own addresses
    good, blank = nl(1, ["v0"]), gzip.compress(b"\n" * 2**24)  # archives may follow each other
    files = {
        "exceeds the limit of 2,147,483,648 bytes": gzip.compress(good) + blank * 129,
        "too large for the memory": gzip.compress(good) + blank * 16,
        "counts are too large": good.replace(b"1 0 1 0 0", b"2000000000 0 1 0 0"),
        "header exceeds": b"g" * 2 * header.MAX_HEADER,
        "exceeds the limit": good,
    }
    paths = [tmp_path / f"{k}.nl" for k in range(len(files))]
    for path, data in zip(paths, files.values(), strict=True):
        path.write_bytes(data)
    with paths[-1].open("ab") as sparse:
        sparse.truncate(content.MAX_BYTES + 1)
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True,
        cwd=Path(__file__).parents[4],
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    for cause, line in zip(files, done.stdout.splitlines(), strict=True):
        assert cause in line


def test_an_archive_that_is_measured_first_reads_the_same(read, monkeypatch):
    monkeypatch.setattr(content, "TRUSTED_BYTES", 100)
    monkeypatch.setattr(content, "CHUNK", 64)
    assert (fingerprint(read(gzip.compress(rich()))) == fingerprint(read(rich()))).all()


def test_the_number_of_suffixes_is_limited(read, monkeypatch):
    monkeypatch.setattr(asides, "MAX_ASIDES", 3)
    assert read(nl(1) + b"S0 0 a\n" * 3).n == 1
    with pytest.raises(ValueError, match="limit of 3 suffixes and functions"):
        read(nl(1) + b"S0 0 a\n" * 4)


def test_a_huge_file_of_names_is_passed_over(read, tmp_path):
    (tmp_path / "model.row").write_bytes(gzip.compress(b"a" * 2**22))
    assert read(nl(1, rows=["v0"]))._evaluator().row_name(0) == "row 0"


@pytest.mark.parametrize("shape", SHAPES)
def test_a_file_of_an_awkward_shape_makes_a_tape_of_its_own_size(read, shape):
    data = shape(100_000).encode()
    problem = read(data)
    plan = problem._jacobian_plan
    assert 100_000 <= problem._tape.children.size < len(data)
    assert plan.sweep_steps.size + plan.chain_steps.size < len(data)
