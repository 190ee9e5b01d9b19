"""How many simulations a good design costs slcp, and Svanberg's method of moving asymptotes.

    python benchmarks/simulations.py --seeds 0:3 --log mma.json
    python benchmarks/simulations.py --only inverter --off "move limits"

A design is good once it is feasible, and near the best objective that MMA reaches within the
budget. The peer is the package mmapy, with the move limits 0.1 and 0.2: the better one counts.
"""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import contextlib
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint
from suite.layouts import LAYOUTS, Layout

import slcp
from lcp.core.context import Rules
from slcp.options import DEFAULTS
from slcp.solve import solve_problem

BUDGET = 150  # simulations
SLACK = 1e-3  # by which a design may exceed the row's limit
MOVES = 0.1, 0.2


class Finished(BaseException):
    pass


class Meter:
    """Remembers the latest point, and logs each objective: infinite where the row is violated."""

    def __init__(self, model: Layout, target: float = -np.inf) -> None:
        self.model, self.target, self.log, self._x = model, target, [], None

    def __call__(self, x: Any) -> tuple[Any, Any]:
        if not np.array_equal(x, self._x):
            self._x, self._answer = x.copy(), self.model.simulate(x)
            f, *rows = self._answer[0]
            self.log.append(float(f) if max(rows, default=0) <= 1 + SLACK else np.inf)
            if self.log[-1] <= self.target or len(self.log) == BUDGET:
                raise Finished
        return self._answer


def with_slcp(meter: Meter, off: list[str]) -> None:
    model, rows = meter.model, []
    if model.linear:
        rows = LinearConstraint(model.simulate(model.x0)[1][1], ub=1)
    elif model.goal != "sum":
        rows = NonlinearConstraint(lambda x: meter(x)[0][1], -np.inf, 1, lambda x: meter(x)[1][1])
    problem = slcp.Problem(
        lambda x: (meter(x)[0][0], meter(x)[1][0]), model.x0, jac=True, bounds=(0, 1),
        constraints=rows,
    )  # fmt: skip
    solve_problem(problem, DEFAULTS, "slcp", rules=Rules(off))


def with_mma(meter: Meter, move: float) -> None:
    """The objective starts at 10, as Svanberg advises. Without a row, MMA gets a slack one."""
    from mmapy import mmasub

    points, one = [meter.model.x0[:, None]] * 3, np.ones((1, 1))
    box = asymptotes = np.zeros_like(points[0]), np.ones_like(points[0])
    scale = 10 / abs(meter(points[0].ravel())[0][0])
    for count in range(1, BUDGET + 1):
        values, slopes = meter(points[0].ravel().clip(0, 1))
        row = (values[1:, None] - 1, slopes[1:]) if values.size > 1 else (-one, 0 * slopes)
        answer = mmasub(
            1, points[0].size, count, points[0], *box, *points[1:], scale * values[0],
            scale * slopes[:1].T, *row, *asymptotes, 1.0, 0 * one, 1e4 * one, 0 * one, move,
        )  # fmt: skip
        points, asymptotes = [answer[0], *points[:2]], answer[-2:]


def logged(solver: Callable[[Meter, Any], None], setting: Any, meter: Meter) -> list[float]:
    with contextlib.suppress(Finished):
        solver(meter, setting)
    return meter.log


def costs(name: str, seed: int, peers: dict[str, Any], off: list[str]) -> tuple[int, int]:
    """MMA's and ours. A design that is never reached costs the budget."""
    model = LAYOUTS[name](np.random.default_rng(seed))
    if (key := f"{name} {seed}") not in peers:
        peers[key] = [logged(with_mma, move, Meter(model)) for move in MOVES]
    best = min(map(min, peers[key]))
    target = best + model.within * abs(best)
    logs = *peers[key], logged(with_slcp, off, Meter(model, target))
    *theirs, ours = (next((k for k, f in enumerate(log, 1) if f <= target), BUDGET) for log in logs)
    return min(theirs), ours


def main(argv: list[str] | None = None) -> float:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default=".*", help="regular expression for the models' names")
    parser.add_argument("--seeds", default="0:1", metavar="A:B")
    parser.add_argument("--off", nargs="+", default=[], help="rules that are turned off")
    parser.add_argument("--log", type=Path, help="keeps MMA's runs, so that they are made once")
    args, ratios = parser.parse_args(argv), []
    peers = json.loads(args.log.read_text()) if args.log and args.log.exists() else {}
    print("| Model | MMA | slcp |\n|---|---|---|")
    for name in (name for name in LAYOUTS if re.fullmatch(args.only, name)):
        seeds = range(*map(int, args.seeds.split(":")))
        pairs = np.array([costs(name, seed, peers, args.off) for seed in seeds])
        ratios += list(pairs[:, 0] / pairs[:, 1])
        print("|", name, *(f"| {', '.join(map(str, side))}" for side in pairs.T), "|", flush=True)
        if args.log:
            args.log.write_text(json.dumps(peers))
    lead = float(np.exp(np.mean(np.log(ratios))))
    print(f"MMA's simulations ÷ slcp's, as a geometric mean: {lead:.2f}")
    return lead


if __name__ == "__main__":
    main()
