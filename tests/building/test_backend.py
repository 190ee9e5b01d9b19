"""The step that adds kernels to a wheel, with a stand-in for the compiling."""

import base64
import hashlib
import zipfile

import pytest

pytest.importorskip("setuptools")

from building.backend import add_kernels

WRITES = """
import pathlib
(folder := pathlib.Path("lcp/compiler/shipped/target")).mkdir(parents=True)
(folder / "kernel").write_bytes(b"code")
"""


def pure_wheel(folder, program):
    path = folder / "slcp_solver-1-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as archive:
        for package in "slcp", "slcp/support":
            archive.writestr(f"{package}/__init__.py", "")
        archive.writestr("slcp/support/precompile.py", program)
        archive.writestr("x.dist-info/WHEEL", "Root-Is-Purelib: true\nTag: py3-none-any\n")
        archive.writestr("x.dist-info/RECORD", "")
    return path


def test_code_is_added_and_recorded_and_the_wheel_names_its_platform(tmp_path):
    wheel = add_kernels(pure_wheel(tmp_path, WRITES))
    assert list(tmp_path.iterdir()) == [wheel] and not wheel.stem.endswith("any")
    digest = base64.urlsafe_b64encode(hashlib.sha256(b"code").digest()).rstrip(b"=")
    with zipfile.ZipFile(wheel) as archive:
        lines = archive.read("x.dist-info/RECORD").splitlines()
        assert b"lcp/compiler/shipped/target/kernel,sha256=%b,4" % digest in lines
        assert len(lines) == len(archive.namelist())
        assert wheel.stem.split("-", 2)[2] in archive.read("x.dist-info/WHEEL").decode()


def test_a_failure_leaves_the_pure_wheel(tmp_path):
    pure = pure_wheel(tmp_path, WRITES + "raise SystemExit(1)")
    before = pure.read_bytes()
    assert add_kernels(pure) == pure and pure.read_bytes() == before
