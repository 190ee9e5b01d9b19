"""Rows as JSON lines, and the table that sums them up."""

import json
import math
import statistics
from pathlib import Path
from typing import Any

Row = dict[str, Any]

SHIFT = 2e-4  # seconds added to every time, so that the tiniest problems do not rule a mean
_NEEDED = "solver", "name", "seconds", "solved"


def as_line(row: Row) -> str:
    """JSON has no NaN or infinity."""
    plain = {
        k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()
    }
    return json.dumps(plain) + "\n"


def read_rows(path: Path) -> list[Row]:
    rows = []
    for number, line in enumerate(path.read_text().splitlines(), 1):
        if line.strip():
            try:
                rows.append(json.loads(line))
            except ValueError as error:
                raise ValueError(f"{path}, line {number}: {error}") from None
            if not isinstance(rows[-1], dict) or not all(field in rows[-1] for field in _NEEDED):
                raise ValueError(f"{path}, line {number}: needs the fields {', '.join(_NEEDED)}")
    return rows


def by_solver(rows: list[Row]) -> dict[str, dict[str, Row]]:
    """Solvers in the order of their first rows. A problem's later row replaces an earlier one."""
    solvers: dict[str, dict[str, Row]] = {}
    for row in rows:
        solvers.setdefault(row["solver"], {})[row["name"]] = row
    return solvers


def _ratio(pairs: list[tuple[Row, Row]], field: str, shift: float) -> str:
    ratios = [(b[field] + shift) / (a[field] + shift) for a, b in pairs if a[field] and b[field]]
    return f"{statistics.geometric_mean(ratios):.2f}" if ratios else "-"


def table(rows: list[Row], first: str) -> str:
    solvers = by_solver(rows)
    ours, width = solvers.get(first, {}), max(map(len, solvers)) + 2
    titles = "tried", "solved", "wrong", "crashed", "both", "time", "gradients"
    lines = [" " * width + "".join(f"{title:>10}" for title in titles)]
    for solver, tried in solvers.items():
        solved = [row for row in tried.values() if row["solved"]]
        cells = [len(tried), len(solved), sum(row["wrong"] for row in tried.values())]
        cells.append(sum(row["ending"].startswith("crashed") for row in tried.values()))
        if solver != first:
            pairs = [(ours.get(row["name"], {}), row) for row in solved]
            pairs = [pair for pair in pairs if pair[0].get("solved")]
            cells += [len(pairs), _ratio(pairs, "seconds", SHIFT), _ratio(pairs, "gradients", 0)]
        lines.append(f"{solver:{width}}" + "".join(f"{cell:>10}" for cell in cells))
    lines.append(f"Ratios are geometric means of peer / {first} over the problems that both solve.")
    return "\n".join(lines)
