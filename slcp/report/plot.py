"""The convergence plot."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from slcp.support.extras import require

MARKED = 60  # longer histories are drawn without markers


def plot_history(result: Mapping[str, Any], path: Any) -> Any:
    if path is None:
        figure = require("matplotlib.pyplot", "result.plot()").figure(layout="constrained")
    else:  # no window, and nothing left behind in pyplot
        figure = require("matplotlib.figure", "A plot").Figure(layout="constrained")
    # The last entry gives way to the figures of the final check.
    entries = [*(entry for entry in result["history"] if entry["nit"] < result["nit"]), result]
    nit, fun, violation, optimality = (
        np.array([entry[name] for entry in entries], float)
        for name in ("nit", "fun", "violation", "optimality")
    )
    style = {"marker": "o" if len(entries) <= MARKED else None, "markersize": 3}
    top, bottom = figure.subplots(2, sharex=True)
    top.plot(nit, fun, color="C0", **style)
    top.set(ylabel="objective", title=f"{result['status'].name}: f = {result['fun']:.8g}")
    for values, label, color in (optimality, "optimality", "C1"), (violation, "violation", "C2"):
        if (shown := np.isfinite(values) & (values > 0)).any():
            bottom.semilogy(nit[shown], values[shown], label=label, color=color, **style)
    if bottom.lines:
        bottom.legend()
    bottom.set(xlabel="iteration", ylabel="error")
    bottom.xaxis.get_major_locator().set_params(integer=True)
    for axes in top, bottom:
        axes.grid(alpha=0.3)
    if path is not None:
        figure.savefig(path)
    return figure
