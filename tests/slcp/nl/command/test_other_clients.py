"""The command as JuMP and AMPL drive it. Neither is run: these follow their drivers' source."""

import ctypes
import subprocess

import pytest

from slcp.cli import main
from tests.slcp.nl.files import nl

# As MathOptInterface lays out: maximize 3 + x y with 1 + x + y <= 5 and x <= 1.
FROM_JUMP = (
    "g3 1 1 0\n 2 1 1 0 0 0\n 0 1\n 0 0\n 0 2 0\n 0 0 0 1\n 0 0 0 0 0\n 2 2\n 0 0\n 0 0 0 0 0\n"
    "C0\nn1\nO0 1\no0\nn3\no2\nv0\nv1\nx2\n0 1.0e-1\n1 1\nr\n1 5\nb\n1 1\n2 0\nk1\n1\n"
    "J0 2\n0 1\n1 1\nG0 2\n0 0\n1 0\n"
)
READ_BACK = """
#include "asl.h"
int read_back(char *stub, double *out) {
  ASL *asl = ASL_alloc(ASL_read_fg);
  double *x, *y;
  fg_read(jac0dim(stub, (fint)strlen(stub)), 0);
  if (!read_soln(&x, &y)) return -1;
  out[0] = x[0], out[1] = x[1], out[2] = y[0];
  return solve_result_num;
}
"""


def test_a_file_and_a_command_line_in_jumps_form(tmp_path):
    (path := tmp_path / "model.nl").write_text(FROM_JUMP)
    assert main([str(path), "-AMPL", "print_level=0", "tol=1.0e-8", "max_wall_time=60.0"]) == 0
    lines = path.with_suffix(".sol").read_text().partition("\nOptions\n")[2].splitlines()
    assert lines[:8] == ["3", "1", "1", "0", "1", "1", "2", "2"]
    assert list(map(float, lines[8:11])) == pytest.approx([1, 1, 3], abs=1e-6)
    assert lines[11] == "objno 0 0"
    # It splits at single spaces, and negates the multipliers of a maximum.
    index, multiplier = lines[lines.index("ipopt_zU_out") + 1].split(" ")
    assert (int(index), float(multiplier)) == (0, pytest.approx(2, abs=1e-6))


@pytest.mark.parametrize("first_line", [b"b3 1 1 0", b"b3 1 3 0 0.25"])
def test_ampls_own_library_reads_the_answer_to_a_binary_file(tmp_path, monkeypatch, first_line):
    (tmp_path / "peer.c").write_text(READ_BACK)
    build = ["cc", "-shared", "-fPIC", "-I/usr/include/ampl-netlib-solvers", "peer.c"]
    try:
        subprocess.run([*build, "-o", "peer.so", "-lamplsolver"], cwd=tmp_path, check=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs a C compiler and the AMPL Solver Library")
    goal, row = (0, (77, "v0"), (77, "v1")), {0: {0: 1, 1: 2}}
    data = nl(2, [goal], [0.0], linear=row, row_bounds=[(5, 5)], form="b")
    (tmp_path / "at1.nl").write_bytes(data.replace(b"b3 1 1 0", first_line))
    monkeypatch.setenv("ipopt_options", "max_iter=50 mu_strategy adaptive\n outlev 0")
    assert main([stub := str(tmp_path / "at1"), "-AMPL"]) == 0
    found = (ctypes.c_double * 3)()
    assert ctypes.CDLL(tmp_path / "peer.so").read_back(stub.encode(), found) == 0
    assert list(found) == pytest.approx([1, 2, 2], abs=1e-5)
    assert "\nrc\n" not in (tmp_path / "at1.sol").read_text()
