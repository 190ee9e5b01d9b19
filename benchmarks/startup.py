"""Time from the start of a process to its answer, for the slcp that is installed.

usage: python benchmarks/startup.py

The cache of kernels begins empty, so all that a wheel did not bring is compiled. It ends with code
1 if anything was, or if a first solve misses the target. An `ipopt` on PATH is timed too.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from slcp.solve import METHODS

TARGET = 1.5  # seconds
RUNS = 5

# Both minimize x² + y² subject to x y >= 1 and 0.1 <= x, y <= 10, from (3, 1).
PROGRAM = """
import sys, slcp
row = {"type": "ineq", "fun": lambda x: x[0] * x[1] - 1, "jac": lambda x: x[::-1]}
result = slcp.solve(
    lambda x: x @ x, [3, 1], jac=lambda x: 2 * x, bounds=[(0.1, 10)] * 2, constraints=row,
    method=sys.argv[1],
)
assert result.success and abs(result.fun - 2) < 1e-5, result
"""
HEADER = "g3 1 1 0|2 1 1 0 0|1 1|0 0|2 2 2|0 0 0 1|0 0 0 0 0|2 2|0 0|0 0 0 0 0"
BODY = (
    "C0|o2|v0|v1|O0 0|o0|o2|v0|v0|o2|v1|v1|x2|0 3|1 1|r|2 1|b|0 0.1 10|0 0.1 10|"
    "k1|1|J0 2|0 0|1 0|G0 2|0 0|1 0|"
)
MODEL = f"{HEADER}|{BODY}".replace("|", "\n")


def seconds(command: list[str], folder: Path) -> tuple[float, float]:
    """By the clock, and of the processor. On a busy machine only the second means much."""
    settings = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    began, before = time.perf_counter(), os.times()
    subprocess.run(command, env=settings, cwd=folder, check=True, stdout=subprocess.PIPE)
    elapsed, after = time.perf_counter() - began, os.times()
    return elapsed, sum(after[2:4]) - sum(before[2:4])


def main() -> int:
    print(f"{'seconds':24}{'first':>8}{'(CPU)':>8}{'later':>8}{'(CPU)':>8}")
    ways = {method: [sys.executable, "-c", PROGRAM, method] for method in METHODS}
    ways["the command"] = [sys.executable, "-m", "slcp.cli", "model.nl"]
    ways["import numba"] = [sys.executable, "-c", "import numba, os; os._exit(0)"]
    if ipopt := shutil.which("ipopt"):
        ways["ipopt"] = [ipopt, "model.nl"]
    with tempfile.TemporaryDirectory() as name:
        folder, slowest = Path(name), 0.0
        (folder / "model.nl").write_text(MODEL)
        for way, command in ways.items():
            first, *runs = (seconds(command, folder) for _ in range(1 + RUNS))
            later, slowest = map(statistics.median, zip(*runs, strict=True)), max(slowest, first[0])
            print(f"{way:24}" + "".join(f"{t:8.2f}" for t in (*first, *later)), flush=True)
        compiled = len(list(folder.glob("cache/*/*")))
    print(f"{'target':24}{TARGET:8.2f}\nKernels that had to be compiled: {compiled}")
    return int(slowest > TARGET or compiled > 0)


if __name__ == "__main__":
    sys.exit(main())
