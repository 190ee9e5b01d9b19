"""Problems for an ablation, each with a judge: files as they are and in disguise, and seeded ones.

A folder may have an `index.csv` with the columns `name`, `best_f` and `expect` ("infeasible").
"""

import csv
import functools
import re
import runpy
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint

import slcp

from .case import Case, from_file
from .judge import FEASIBLE, REFUTED, SAME_VALUE, STATIONARY, measure

Recipe = tuple[Any, ...]  # a function that makes an `Instance`, and its arguments
PERTURBATION = 0.1  # of each entry of x0, or of 0.1 if that is more
DIGITS = {"variables": (-4, 4), "rows": (-2, 4), "objective": (-6, 6)}  # of the other units


class Instance(NamedTuple):
    name: str
    kind: str  # the disguise, if any
    problem: slcp.Problem
    judge: Callable[[Any], tuple[str, float]]  # "solved", "unsolved" or "wrong", and f


def of_folders(folders: list[Path], only: str, units: list[int], starts: list[int]) -> list[Recipe]:
    recipes: list[Recipe] = []
    disguises = [("", 0), *(("units", s) for s in units), *(("start", s) for s in starts)]
    for folder in folders:
        index = folder / "index.csv"
        rows = csv.DictReader(index.read_text().splitlines() if index.exists() else [])
        known = {row["name"]: row for row in rows}
        for path in sorted([*folder.glob("*.nl"), *folder.glob("*.nl.gz")]):
            if re.fullmatch(only, name := path.name.partition(".nl")[0]):
                recipes += [(_of_file, path, name, known.get(name, {}), *d) for d in disguises]
    return recipes


def _of_file(path: Path, name: str, known: dict[str, str], disguise: str, seed: int) -> Instance:
    case, random = from_file(path), np.random.default_rng([seed, zlib.crc32(name.encode())])
    problem, (x_unit, c_unit, f_unit) = case.problem, (1.0, 1.0, case.problem._sense)
    if disguise == "units":  # four kinds of variable and of row, as a modeller would have
        x_unit = random.choice(10 ** random.uniform(*DIGITS["variables"], 4), case.x0.size)
        c_unit = random.choice(10 ** random.uniform(*DIGITS["rows"], 4), case.rows.m)
        f_unit = 10 ** random.uniform(*DIGITS["objective"])
        problem = _restated(case, case.x0, x_unit, c_unit, f_unit)
    elif disguise == "start":
        move = PERTURBATION * np.maximum(abs(case.x0), 0.1) * random.uniform(-1, 1, case.x0.size)
        problem, f_unit = _restated(case, case.x0 + move, np.ones(move.size), 1.0, 1.0), 1.0

    def judge(result: Any) -> tuple[str, float]:
        x, y = result.x * x_unit, result.multipliers * c_unit / f_unit
        found = measure(case, x.clip(case.lower, case.upper), y)
        c = case.rows.values(x)
        nearest = c.clip(case.rows.lower, case.rows.upper)
        allowed = np.maximum(np.maximum(1, 1 / c_unit), abs(nearest))  # it may hold in either unit
        violation = np.max(abs(c - nearest) / allowed, initial=0.0)
        return _outcome(result, found["f"], violation, found["error"], known), found["f"]

    return Instance(name, f"/{disguise}{seed}" if disguise else "", problem, judge)


def _outcome(result: Any, f: float, violation: float, error: float, known: dict[str, str]) -> str:
    if result.status == slcp.Status.INFEASIBLE and known.get("expect") == "infeasible":
        return "solved"
    if not result.success:
        return "unsolved"
    best = float(known.get("best_f") or "nan")
    excess = (f - best) / max(1.0, abs(best))
    if violation <= FEASIBLE and (error <= STATIONARY or excess <= SAME_VALUE):
        return "solved"
    return "unsolved" if violation <= REFUTED and np.fmin(error, excess) <= REFUTED else "wrong"


def _restated(case: Case, x0: Any, x_unit: Any, c_unit: Any, f_unit: float) -> slcp.Problem:
    """In the variables x / x_unit, with the rows and f multiplied by theirs."""
    rows = case.rows

    def jacobian(u: Any) -> Any:
        matrix = rows.sparse(u * x_unit)
        matrix.data *= factors
        return matrix

    factors = (c_unit * np.ones(rows.m))[rows.row_of] * x_unit[rows.column_of]
    constraint = NonlinearConstraint(
        lambda u: c_unit * rows.values(u * x_unit),
        c_unit * rows.lower,
        c_unit * rows.upper,
        jacobian,
    )
    return slcp.Problem(
        lambda u: f_unit * case.objective(u * x_unit), x0 / x_unit,
        jac=lambda u: f_unit * x_unit * case.gradient(u * x_unit),
        bounds=Bounds(case.lower / x_unit, case.upper / x_unit),
        constraints=[constraint] * (rows.m > 0),
    )  # fmt: skip


_loaded = functools.cache(runpy.run_path)


def generated(path: Path, seed: int) -> Instance:
    """The module's `draw(seed)` gives a case with a `family` and the `arguments` of a Problem.
    Its `judge(case, claim, x)[0]` is "right", "gave up" or the name of a false claim."""
    module = _loaded(str(path))
    case = module["draw"](seed)

    def judge(result: Any) -> tuple[str, float]:
        claim = {"INFEASIBLE": "infeasible", "UNBOUNDED": "unbounded"}.get(result.status.name)
        outcome = module["judge"](case, "solved" if result.success else claim, result.x)[0]
        return {"right": "solved", "gave up": "unsolved"}.get(outcome, "wrong"), 0.0

    return Instance(case.family, f"/{seed}", slcp.Problem(**case.arguments), judge)
