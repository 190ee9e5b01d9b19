"""POUNCE: with exact Hessians on its own reading of a .nl file, or with L-BFGS on callbacks."""

import functools
import gzip
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from . import ipopt
from .case import Case

OPTIONS = {name: ipopt.OPTIONS[name] for name in ("tol", "constr_viol_tol", "max_iter")}


def is_installed() -> bool:
    return find_spec("pounce") is not None


@functools.cache
def read(path: Path) -> Any:
    import pounce

    with tempfile.TemporaryDirectory() as folder:
        plain, data = Path(folder) / "model.nl", path.read_bytes()
        plain.write_bytes(gzip.decompress(data) if path.suffix == ".gz" else data)
        return pounce.read_nl(str(plain))


def solve_file(path: Path) -> tuple[int, np.ndarray, np.ndarray, int]:
    """As `ipopt.solve`, and then the number of iterates."""
    import pounce

    ((x, details),) = pounce.solve_nlp_batch([read(path)], options=OPTIONS, parallel=False)
    return details["status"], np.array(x), np.array(details["mult_g"]), details["iter_count"] + 1


def solve(case: Case) -> tuple[int, np.ndarray, np.ndarray]:
    import pounce

    return ipopt.through_class(pounce.Problem, case, ipopt.OPTIONS)
