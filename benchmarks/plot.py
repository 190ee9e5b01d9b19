"""Draws JSON lines with the fields solver, name, seconds and solved, as `compare.py --log` writes.

    python benchmarks/plot.py profile rows.jsonl -o profile.png
    python benchmarks/plot.py growth rows.jsonl -o growth.png

A growth plot has a panel for each model. It takes the model and the number of variables from the
fields model and n, or else from a name such as rope-1000.
"""

import argparse
import math
import re
from pathlib import Path

from matplotlib.figure import Figure
from suite.summary import SHIFT, Row, by_solver, read_rows

PANELS_ACROSS = 4
DASHES = "-", "--", "-.", ":"  # lines stay apart without their colours


def _plain(text: str) -> str:
    return text.replace("$", r"\$")


def _style(rank: int) -> dict[str, object]:
    return {"color": f"C{rank}", "linestyle": DASHES[rank % 4], "linewidth": 1.5 if rank else 2.5}


def slowdowns(rows: list[Row]) -> dict[str, list[float]]:
    """For each solver, its sorted ratios to the fastest time on the problems that it solved."""
    times = {
        solver: {name: row["seconds"] + SHIFT for name, row in tried.items() if row["solved"]}
        for solver, tried in by_solver(rows).items()
    }
    return {
        solver: sorted(
            time / min(other.get(name, math.inf) for other in times.values())
            for name, time in solved.items()
        )
        for solver, solved in times.items()
    }


def profile(rows: list[Row]) -> Figure:
    """Dolan and Moré's performance profile. A problem that was not tried counts as unsolved."""
    ratios, tried, count = slowdowns(rows), by_solver(rows), len({row["name"] for row in rows})
    end = 2 * max((own[-1] for own in ratios.values() if own), default=1.0)
    figure = Figure(figsize=(7.5, 4.8), layout="constrained")
    axes = figure.subplots()
    for rank, (solver, own) in enumerate(ratios.items()):
        shares = [100 * k / count for k in (*range(len(own) + 1), len(own))]
        label = f"{_plain(solver)}: solved {len(own)} of {len(tried[solver])} tried"
        axes.step([1, *own, end], shares, where="post", label=label, **_style(rank))
    axes.set(xscale="log", xlim=(1, end), ylim=(0, 101), ylabel=f"% of {count} problems solved")
    axes.set_xlabel("within this factor of the fastest solver's time")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("{x:g}" if end < 10 else "")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _placed(row: Row) -> tuple[str, int]:
    named = re.fullmatch(r"(.*?)[-_ ]?(\d+)", row["name"])
    if "n" in row:
        sized = named and int(named[2]) == row["n"]
        return row.get("model", named[1] if sized else row["name"]), row["n"]
    if named is None:
        raise ValueError(f"{row['name']} has no field n, and its name ends with no size")
    return row.get("model", named[1]), int(named[2])


def growth(rows: list[Row]) -> Figure:
    """Time against size. A cross marks where a solver ended without solving the problem."""
    solvers = list(by_solver(rows))
    models = list(dict.fromkeys(_placed(row)[0] for row in rows))
    across, down = min(len(models), PANELS_ACROSS), math.ceil(len(models) / PANELS_ACROSS)
    figure = Figure(figsize=(max(6, 3.2 * across), 0.6 + 3 * down), layout="constrained")
    for place, model in enumerate(models):
        axes = figure.add_subplot(down, across, place + 1, xscale="log", yscale="log")
        for rank, solver in enumerate(solvers):
            own = {_placed(row): row for row in rows if row["solver"] == solver}
            points = sorted((n, row) for (name, n), row in own.items() if name == model)
            solved = [(n, row["seconds"]) for n, row in points if row["solved"]]
            failed = [(n, row["seconds"]) for n, row in points if not row["solved"]]
            for pairs, style in (
                (solved, {"marker": "o"}),
                (failed, {"marker": "x", "linestyle": ""}),
            ):
                axes.plot([n for n, _ in pairs], [t for _, t in pairs], **_style(rank) | style)
        axes.set(
            title=_plain(model), xlabel="variables", ylabel="" if place % across else "seconds"
        )
        axes.grid(alpha=0.3)
    lines, labels = axes.get_lines()[::2], [*map(_plain, solvers)]
    if not all(row["solved"] for row in rows):
        lines, labels = [*lines, *axes.plot([], [], "kx")], [*labels, "not solved"]
    figure.legend(lines, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("kind", choices=["profile", "growth"])
    parser.add_argument("logs", nargs="+", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--solvers", nargs="+", help="which to draw, the boldest first")
    parser.add_argument("--title")
    request = parser.parse_args()
    try:
        rows = [row for path in request.logs for row in read_rows(path)]
        if request.solvers:
            rows = [row for solver in request.solvers for row in rows if row["solver"] == solver]
        if not rows:
            raise ValueError("there are no rows to draw")
        figure = (profile if request.kind == "profile" else growth)(rows)
        if request.title:
            figure.suptitle(_plain(request.title))
        figure.savefig(request.output, dpi=110)
    except (OSError, ValueError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
