"""The entry point."""

import importlib
from typing import Any

from slcp.options import Options
from slcp.problem import Problem
from slcp.result import Result
from slcp.run import Run

# Each module has `minimize(run: Run) -> Ending`, and loads only when it is asked for.
METHODS = {"slcp": "slcp.robinson.outer"}


def solve(problem: Problem, *, method: str = "slcp", **options: Any) -> Result:
    run = Run(problem._evaluator(), Options(**options))
    return run.conclude(importlib.import_module(METHODS[method]).minimize(run))
