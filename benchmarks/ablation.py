"""What each policy and each optional rule is worth: turn it off, and solve again.

    python benchmarks/ablation.py my/models --units 1 --perturb 1
    python benchmarks/ablation.py --generator my/generator.py --seeds 0:650

A problem is solved once with every rule, and then once without each rule that acted on it.
docs/attempts.md says how to read the table.
"""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import json
import multiprocessing
import re
import time
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from suite import instances
from suite.instances import Instance

import slcp
from lcp.core.context import Rules
from slcp.attempts.table import POLICIES
from slcp.options import Options
from slcp.robinson.secant.phase import SEARCH_RULES
from slcp.solve import solve_problem

Row = dict[str, Any]
SHIFT = 2e-4  # seconds added to each time, so that the clock's noise does not decide a ratio
REPEATED = 0.02  # seconds: a quicker solve is timed twice
OTHER_MINIMUM = 1e-4  # the relative difference in f that makes one


def attempt(instance: Instance, args: argparse.Namespace, off: str = "") -> Row:
    rules, times = Rules([off, *args.off]), []
    options = Options(maxtime=args.limit)
    while len(times) < 2 and sum(times) < REPEATED:
        began = time.process_time()
        result = solve_problem(instance.problem, options, args.method, rules=rules)
        times.append(time.process_time() - began)
    outcome, f = instance.judge(result)
    row = {"name": instance.name, "kind": instance.kind, "off": off, "outcome": outcome, "f": f}
    row |= {"status": result.status.name, "gradients": result.njev, "values": result.nfev}
    return row | {"seconds": min(times), "used": sorted(rules.used)}


def ablate(job: tuple[instances.Recipe, argparse.Namespace]) -> list[Row]:
    (make, *arguments), args = job
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        instance = make(*arguments)
        whole = attempt(instance, args)
        # The searches' rules act in compiled code on nearly every problem, so only quick ones pay.
        rules = whole["used"] + list(SEARCH_RULES) * (whole["seconds"] < args.quick)
        rules = [rule for rule in rules if re.fullmatch(args.rules, rule) and rule not in args.off]
        rows = [attempt(instance, args, rule) for rule in rules]
        if rows and whole["seconds"] < REPEATED:  # the first solve of a problem is the slowest
            whole = attempt(instance, args)
        return [whole, *rows]


def _ratio(pairs: list[tuple[Row, Row]], field: str, shift: float) -> str:
    logs = [np.log((without[field] + shift) / (whole[field] + shift)) for whole, without in pairs]
    return f"{np.exp(np.mean(logs)):.2f}" if logs else "-"


def _changes(pairs: list[tuple[Row, Row]]) -> dict[str, list[str]]:
    """The instances that the rule helps and harms, in each way."""
    changes = defaultdict(list)
    for whole, without in pairs:
        label, outcomes = f"{whole['name']}{whole['kind']}", (whole["outcome"], without["outcome"])
        if outcomes == ("solved", "solved"):
            if abs(gain := without["f"] - whole["f"]) > OTHER_MINIMUM * max(1.0, abs(whole["f"])):
                changes["lower" if gain > 0 else "higher"].append(label)
        elif outcomes[0] != outcomes[1]:
            if "solved" in outcomes:
                changes["solves" if outcomes[0] == "solved" else "loses"].append(label)
            if "wrong" in outcomes:
                changes["rights" if outcomes[1] == "wrong" else "wrongs"].append(label)
    return changes


def report(rows: list[Row], verbose: bool) -> None:
    whole = {(row["name"], row["kind"]): row for row in rows if not row["off"]}
    outcomes = [row["outcome"] for row in whole.values()]
    print(
        f"{len(whole)} in all: {outcomes.count('solved')} solved, {outcomes.count('wrong')} wrong"
    )
    by_rule: dict[str, list[tuple[Row, Row]]] = {policy.name: [] for policy in POLICIES}
    for row in sorted(rows, key=lambda row: row["off"]):
        if row["off"]:
            by_rule.setdefault(row["off"], []).append((whole[row["name"], row["kind"]], row))
    ways = "solves", "loses", "rights", "wrongs", "lower", "higher"
    print("| Rule | Acts on |", *(f"{way} |" for way in ways), "Gradients | Values | Time |")
    print("|---" * (len(ways) + 5) + "|")
    for rule, pairs in by_rule.items():
        changes = _changes(pairs)
        both = [pair for pair in pairs if pair[0]["outcome"] == pair[1]["outcome"] == "solved"]
        costs = [
            _ratio(both, *how) for how in (("gradients", 1), ("values", 1), ("seconds", SHIFT))
        ]
        print(
            "|",
            " | ".join(map(str, [rule, len(pairs), *(len(changes[w]) for w in ways), *costs])),
            "|",
        )
        for way in ways if verbose else ():
            if changes[way]:
                print(f"      {way}:", *changes[way])


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="*", type=Path, help="of .nl files")
    parser.add_argument("--units", type=int, nargs="+", default=[], help="also in other units")
    parser.add_argument("--perturb", type=int, nargs="+", default=[], help="also from other starts")
    parser.add_argument("--generator", type=Path, help="a module with draw(seed) and judge")
    parser.add_argument("--seeds", default="0:650", metavar="A:B", help="for the generator")
    parser.add_argument("--only", default=".*", help="regular expression for problem names")
    parser.add_argument("--rules", default=".*", help="regular expression for rule names")
    parser.add_argument("--off", nargs="+", default=[], help="rules that are off throughout")
    parser.add_argument("--method", default="slcp")
    parser.add_argument("--limit", type=float, default=3.0, help="seconds per solve")
    parser.add_argument("--quick", type=float, default=0.02, help="seconds; see `ablate`")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--log", type=Path, help="JSON lines; with no problems, it is only read")
    parser.add_argument("-v", "--verbose", action="store_true", help="name the problems")
    args = parser.parse_args(argv)
    recipes = instances.of_folders(args.folders, args.only, args.units, args.perturb)
    if args.generator:
        seeds = range(*map(int, args.seeds.split(":")))
        recipes += [(instances.generated, args.generator, seed) for seed in seeds]
    if not recipes:
        return report(list(map(json.loads, args.log.read_text().splitlines())), args.verbose)
    ball = {"type": "eq", "fun": lambda x: x @ x - 1}
    for method in "slcp", "slcp-ritz", args.method:  # so that no timed solve compiles them
        slcp.solve(np.sum, [1.0, 2.0], constraints=ball, method=method)
    with multiprocessing.get_context("fork").Pool(args.jobs) as pool:
        rows = [row for part in pool.imap(ablate, [(r, args) for r in recipes]) for row in part]
    if args.log:
        args.log.write_text("".join(json.dumps(row) + "\n" for row in rows))
    report(rows, args.verbose)


if __name__ == "__main__":
    main()
