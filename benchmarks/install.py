"""Install the committed project as a user would, and solve a problem outside the checkout.

For each Python given, it tries a wheel and a git URL in a fresh environment, and then the wheel's
files from a folder that cannot be written to.

usage: python benchmarks/install.py python3.11 python3.13
"""

import os
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROGRAM = """
import pathlib, sys
import lcp, slcp
row = {"type": "eq", "fun": lambda x: x[0] * x[1] - 1}
result = slcp.solve(lambda x: x @ x, [3, 1], constraints=row)
assert result.success and abs(result.fun - 2) < 1e-5, result
for package in lcp, slcp:
    folder = pathlib.Path(package.__file__).parent
    assert folder.is_relative_to(sys.argv[1]) and (folder / "py.typed").exists()
try:
    result.plot()
except ImportError as error:
    assert "pip install matplotlib" in str(error)
else:
    raise AssertionError("an extra was installed")
"""


def run(*command, **more):
    clean = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHONPATH", "NUMBA"))}
    subprocess.run(list(map(str, command)), check=True, env=clean | more.pop("env", {}), **more)


def solve(label, python, home, place, **env):
    times = []
    for _ in range(2):
        began = time.perf_counter()
        env["XDG_CACHE_HOME"] = str(home / "cache")
        run(python, "-c", PROGRAM, place, cwd=home, env=env)
        times.append(time.perf_counter() - began)
    print(f"{label}: solved in {times[0]:.1f} s, and again in {times[1]:.1f} s", flush=True)


def unwritable_copy(wheel, folder):
    """A file in the place of each __pycache__ stops even root, whom permissions do not."""
    zipfile.ZipFile(wheel).extractall(folder)
    for package in [path.parent for path in folder.rglob("__init__.py")]:
        (package / "__pycache__").touch()
        package.chmod(0o555)


def check(interpreter, home):
    environment, url = home / "environment", f"git+{ROOT.as_uri()}"
    python = environment / "bin" / "python"
    pip = python, "-m", "pip", "--quiet", "--disable-pip-version-check"
    run(interpreter, "-m", "venv", environment)
    run(*pip, "install", url)
    solve(f"{interpreter}, git URL", python, home, environment)
    run(environment / "bin" / "slcp", "-v")
    run(*pip, "uninstall", "--yes", "slcp-solver")
    run(*pip, "wheel", "--no-deps", "--wheel-dir", home, url)
    (wheel,) = home.glob("*.whl")
    run(*pip, "install", wheel)
    solve(f"{interpreter}, wheel", python, home, environment)
    unwritable_copy(wheel, frozen := home / "frozen")
    solve(f"{interpreter}, read-only", python, home, frozen, PYTHONPATH=str(frozen))


if __name__ == "__main__":
    for interpreter in sys.argv[1:] or [sys.executable]:
        with tempfile.TemporaryDirectory() as folder:
            check(interpreter, Path(folder).resolve())
