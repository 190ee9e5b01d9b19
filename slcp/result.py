"""How a solve ended, and what it found."""

import html
from typing import Any

import numpy as np

from lcp.status import Status as Status
from slcp.support.standalone import result_base

FORMAT = 1  # of pickled results. Later releases must go on reading every earlier one.
SHOWN = 6  # entries of an array that a summary prints


class Result(result_base()):  # type: ignore[misc]
    """The outcome of `slcp.solve`: a SciPy result that prints as a summary."""

    def plot(self, path: Any = None) -> Any:
        """A Matplotlib figure of the convergence, also saved if a path is given."""
        from slcp.report.plot import plot_history

        return plot_history(self, path)

    def _summary(self) -> list[tuple[str, str]]:
        lines = [("status", self["status"].name)] if "status" in self else []
        for name, form in _FORMS.items():
            value = self.get(name)
            if isinstance(value, np.ndarray):
                if value.size:
                    lines.append((name, _brief(value)))
            elif value is not None:
                lines.append((name, format(value, form)))
        return lines

    def __repr__(self) -> str:
        lines = self._summary()
        return "\n".join(f"{name:>11}: {text}" for name, text in lines) or "Result()"

    def _repr_html_(self) -> str:
        cell = "<tr><th>{}</th><td style='text-align: left'>{}</td></tr>"
        rows = (cell.format(name, html.escape(text)) for name, text in self._summary())
        # These classes keep notebooks from reading a $ in a row's name as mathematics.
        return f"<table class='tex2jax_ignore mathjax_ignore'>{''.join(rows)}</table>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def __reduce__(self) -> tuple[Any, ...]:
        fields = dict(self)
        if "status" in fields:
            fields["status"] = int(fields["status"])
        return _restore, (FORMAT, fields)


_FORMS = {
    "message": "", "fun": ".10g", "x": "", "multipliers": "", "violation": ".2g",
    "optimality": ".2g", "nit": "", "nfev": "", "njev": "",
}  # fmt: skip


def _brief(array: Any) -> str:
    texts = [f"{value:.7g}" for value in array.flat[:SHOWN]]
    return f"[{', '.join(texts)}" + (
        "]" if array.size <= SHOWN else f", ...] ({array.size} in all)"
    )


def _restore(version: int, fields: dict[str, Any]) -> Result:
    """Pickles name this function: it must never move."""
    if version > FORMAT:
        raise ValueError("this result was saved by a newer release of slcp; upgrade to open it")
    if "status" in fields:
        fields["status"] = Status(fields["status"])
    return Result(fields)
