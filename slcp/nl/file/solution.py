"""The .sol file, in which AMPL, Pyomo and JuMP expect the answer."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Vector
from slcp.nl.file.errors import printable
from slcp.nl.file.header import Header

REAL_ON_VARIABLES = 4  # the kind of a suffix


class Solution(NamedTuple):
    """Multipliers are those of the objective as written: ∇f = Jᵀy + z for either sense."""

    x: Vector
    y: Vector
    z: Vector
    z_lower: Vector  # the part of z that belongs to each lower bound; NaN where there is none
    z_upper: Vector


def write_solution(
    path: Path, header: Header, message: str, code: int, solution: Solution | None,
    objno: int | None = None,
) -> None:  # fmt: skip
    """Write the file whole, or leave what was there. `objno` counts from 1, and 0 is none."""
    # The file counts objectives from 0, and says 0 for a model that has none.
    ending = f"objno {objno - 1 if objno is not None and header.objectives else 0} {code}"
    draft = path.with_name(f".slcp-{os.urandom(6).hex()}.sol")
    try:
        # Readers assume various encodings, and all of them agree on ASCII.
        with draft.open("x", encoding="ascii", errors="backslashreplace") as file:
            file.writelines(f"{line}\n" for line in _lines(header, message, ending, solution))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _lines(header: Header, message: str, end: str, solution: Solution | None) -> Iterator[object]:
    primals = [] if solution is None else solution.x.tolist()
    duals = solution.y.tolist() if solution and np.isfinite(solution.y).all() else []
    yield from (printable(message), "")
    if header.options:
        tolerance = [] if header.tolerance is None else [header.tolerance]
        yield from ("Options", len(header.options) + 2 * len(tolerance), *header.options)
        yield from (header.m, len(duals), header.n, len(primals), *tolerance)
    yield from duals
    yield from primals
    yield end
    if solution is not None:
        # Bound multipliers have no place of their own. JuMP knows Ipopt's names, and Pyomo rc.
        # Zeros are written too, since Ipopt's users look up every bound.
        yield from _suffix("ipopt_zL_out", solution.z_lower)
        yield from _suffix("ipopt_zU_out", solution.z_upper)
        if header.form == "g":  # a binary file comes from AMPL, where rc is a name of its own
            yield from _suffix("rc", solution.z)


def _suffix(name: str, values: Vector) -> Iterator[str]:
    if (indices := np.flatnonzero(np.isfinite(values))).size:
        yield f"suffix {REAL_ON_VARIABLES} {indices.size} {len(name) + 1} 0 0"
        yield name
        yield from map("{} {!r}".format, indices.tolist(), values[indices].tolist())
