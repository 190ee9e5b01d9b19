"""Time from the start of a process to its answer: the first solve ever, and later ones.

usage: python benchmarks/startup.py

Each way in begins with an empty cache of kernels. It ends with code 1 if a target is missed.
"""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FIRST_TARGET, LATER_TARGET = 15.0, 1.0  # seconds
LATER_RUNS = 5

# Both minimize x² + y² subject to x y >= 1 and 0.1 <= x, y <= 10, from (3, 1).
PROGRAM = """
import slcp
row = {"type": "ineq", "fun": lambda x: x[0] * x[1] - 1, "jac": lambda x: x[::-1]}
result = slcp.solve(
    lambda x: x @ x, [3, 1], jac=lambda x: 2 * x, bounds=[(0.1, 10)] * 2, constraints=row
)
assert result.success and abs(result.fun - 2) < 1e-5, result
"""
HEADER = "g3 1 1 0|2 1 1 0 0|1 1|0 0|2 2 2|0 0 0 1|0 0 0 0 0|2 2|0 0|0 0 0 0 0"
BODY = (
    "C0|o2|v0|v1|O0 0|o0|o2|v0|v0|o2|v1|v1|x2|0 3|1 1|r|2 1|b|0 0.1 10|0 0.1 10|"
    "k1|1|J0 2|0 0|1 0|G0 2|0 0|1 0|"
)
MODEL = f"{HEADER}|{BODY}".replace("|", "\n")
PEER = "import scipy.optimize"


def seconds(arguments: list[str], cache: Path) -> tuple[float, float]:
    """By the clock, and of the processor. On a busy machine only the second means much."""
    settings = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    began, before = time.perf_counter(), os.times()
    subprocess.run([sys.executable, *arguments], env=settings, check=True, stdout=subprocess.PIPE)
    elapsed, after = time.perf_counter() - began, os.times()
    return elapsed, sum(after[2:4]) - sum(before[2:4])


def typical(arguments: list[str], cache: Path) -> list[float]:
    runs = [seconds(arguments, cache) for _ in range(LATER_RUNS)]
    return [statistics.median(times) for times in zip(*runs, strict=True)]


def main() -> int:
    print(f"{'seconds':24}{'first':>8}{'(CPU)':>8}{'later':>8}{'(CPU)':>8}")
    missed = False
    for package in "lcp", "slcp":  # to bytecode, as an installation does
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "model.nl")
        model.write_text(MODEL)
        ways = {"Python callbacks": ["-c", PROGRAM], "the command": ["-m", "slcp.cli", str(model)]}
        for way, arguments in ways.items():
            cache = Path(folder, way)
            first, later = seconds(arguments, cache), typical(arguments, cache)
            missed |= first[0] > FIRST_TARGET or later[0] > LATER_TARGET
            print(f"{way:24}" + "".join(f"{t:8.2f}" for t in (*first, *later)), flush=True)
        print(f"{'target':24}{FIRST_TARGET:8.2f}{LATER_TARGET:16.2f}")
        print(f"{PEER:40}" + "".join(f"{t:8.2f}" for t in typical(["-c", PEER], cache)))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
