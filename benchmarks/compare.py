"""slcp against the installed peers, on generated models or on folders of .nl files.

    python benchmarks/compare.py --sizes 12 120
    python benchmarks/compare.py my/models --solvers slcp ipopt-lbfgs --log rows.jsonl

A ratio above 1 means that the first solver is ahead. `plot.py` draws the rows of a log.
"""

import os

# Before NumPy loads: every solver gets one core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import functools
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from suite import models, nonlinear, solvers
from suite.case import Case, from_file
from suite.judge import give_verdicts
from suite.summary import Row, as_line, table
from suite.trial import run_trial

MODELS = (
    models.valleys, models.units, models.obstacle, models.film, models.plate, models.deblur,
    models.portfolio, models.monotone, models.transport, models.traffic,
    nonlinear.discs, nonlinear.condensate, nonlinear.rope, nonlinear.oscillator,
    nonlinear.furnace, nonlinear.charges,
)  # fmt: skip
SMALLEST = 8  # every formula makes sense from here on
LARGEST = {nonlinear.charges: 1_500}  # its evaluations cost n²


class Entry(NamedTuple):
    name: str
    model: str  # the same at every size
    build: Callable[[], Case]


def generated(sizes: list[int]) -> list[Entry]:
    return [
        Entry(f"{model.__name__}-{n}", model.__name__, functools.partial(model, n))
        for model in MODELS
        for n in sorted(set(sizes))
        if n <= LARGEST.get(model, n)
    ]


def from_files(places: list[Path]) -> list[Entry]:
    entries: dict[str, Entry] = {}
    for place in places:
        inside = sorted([*place.glob("*.nl"), *place.glob("*.nl.gz")])
        for path in inside if place.is_dir() else [place]:
            name = path.name.removesuffix(".gz").removesuffix(".nl")
            name = str(path) if name in entries else name
            entries[name] = Entry(name, name, functools.partial(from_file, path))
    return list(entries.values())


def read_arguments() -> tuple[argparse.Namespace, list[Entry]]:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add, known = parser.add_argument, solvers.installed()
    add("places", nargs="*", type=Path, help=".nl files or folders, in place of generated models")
    add("--solvers", nargs="+", help=f"of {', '.join(known)}; or as in slcp:method=ipm")
    add("--sizes", nargs="+", type=int, default=[12, 120, 1_200, 12_000], help="of the models")
    add("--only", type=re.compile, default="", help="a pattern for the start of problems' names")
    add("--limit", type=float, default=30.0, help="seconds for one solve (30)")
    add("--log", type=Path, help="append a JSON line for each solve")
    request = parser.parse_args()
    request.solvers = request.solvers or [s for s in known if request.places or s != "slcp-py"]
    for solver in request.solvers:
        if solver.partition(":")[0] not in known:
            parser.error(f"{solver} is not among the installed solvers: {', '.join(known)}")
    for place in request.places:
        if not place.exists():
            parser.error(f"{place} does not exist")
    if min(request.sizes) < SMALLEST or not request.limit > 0:
        parser.error(f"sizes must be at least {SMALLEST}, and the limit positive")
    entries = from_files(request.places) if request.places else generated(request.sizes)
    entries = [entry for entry in entries if request.only.match(entry.name)]
    if not entries:
        parser.error("there is no problem to solve")
    return request, entries


def warm_up(names: list[str]) -> None:
    """Load each solver once, for all the processes that start from this one."""
    with warnings.catch_warnings(action="ignore"):
        for solver in names:
            for case in models.deblur(SMALLEST), nonlinear.discs(SMALLEST):
                if solvers.takes(solver, case):
                    solvers.solve(solver, case)


def describe(row: Row) -> str:
    verdict = "solved" if row["solved"] else "WRONG" if row["wrong"] else "unsolved"
    text = f"{row['name']:20}{row['solver']:18}{verdict:9}{row['seconds']:9.4f} s"
    if "f" in row:
        text += f"{row['gradients']:8} gradients   f = {row['f']:<15.9g}"
    return text if row["solved"] else f"{text}  {row['ending']}"


def main() -> None:
    request, entries = read_arguments()
    everything = []
    with open(request.log or os.devnull, "a") as log:
        warm_up(request.solvers)
        for name, model, build in entries:
            rows = []
            for solver in request.solvers:
                row = run_trial(build, solver, request.limit)
                if row["ending"] != "skipped":
                    rows.append({"solver": solver, "name": name, "model": model} | row)
            give_verdicts(rows)
            for row in rows:
                print(describe(row), flush=True)
            log.writelines(map(as_line, rows))
            log.flush()
            everything += rows
    print("\n" + (table(everything, request.solvers[0]) if everything else "Nothing was tried."))


if __name__ == "__main__":
    main()
