"""An `Opti`, solved in its own units. It gets the solution, as after `opti.solve()`."""

import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from slcp.compat.casadi.buffers import casadi
from slcp.compat.casadi.solver import Solver


class Solution:
    """As CasADi's `OptiSol`: later changes to the `Opti` do not reach it."""

    def __init__(self, opti: Any, stats: dict[str, Any]) -> None:
        self.opti, self._stats = opti.copy(), stats
        self.value = self.opti.value
        self.value_variables = self.opti.value_variables
        self.value_parameters = self.opti.value_parameters

    def stats(self) -> dict[str, Any]:
        return self._stats


def _identity(opti: Any) -> list[Any]:
    """CasADi builds these anew whenever the model has changed, and hashes their addresses."""
    return [opti.x, opti.p, opti.f, opti.g]


def _scales(opti: Any) -> list[Any]:
    given = opti.x_linear_scale, opti.x_linear_scale_offset, opti.g_linear_scale
    return [*(np.array(scale.elements()) for scale in given), float(opti.f_linear_scale)]


class _Prepared:
    def __init__(self, opti: Any, inside: Any, options: Mapping[str, Any]) -> None:
        if any(inside.get_meta_con(row).type == casadi.OPTI_PSD for row in inside.constraints()):
            raise ValueError("slcp has no matrix inequalities; for entrywise ones, use vec()")
        for variable in inside.active_symvar(casadi.OPTI_VAR):
            if inside.get_meta(variable).domain != casadi.OPTI_DOMAIN_REAL:
                raise ValueError(f"slcp has no integer variables: {inside.describe(variable)}")
        self.identity, self.options = _identity(opti), dict(options)
        self.scales = x_scale, _, g_scale, f_scale = _scales(opti)
        own: dict[str, Any] = {"detect_simple_bounds": True}
        for name, scale in (
            ("x_scale", x_scale),
            ("row_scale", g_scale),
            ("objective_scale", f_scale),
        ):
            if np.any(scale != 1):  # 1 is CasADi's default, and so says nothing
                own[name] = np.where(scale == 1, np.nan, abs(scale))
        nlp = dict(zip("xpfg", self.identity, strict=True))
        self.solver = Solver("opti", nlp, own | self.options)

    def serves(self, opti: Any, options: Mapping[str, Any]) -> bool:
        same = list(map(hash, _identity(opti))) == list(map(hash, self.identity))
        return same and repr(dict(options)) == repr(self.options)


_PREPARED: "weakref.WeakKeyDictionary[Any, _Prepared]" = weakref.WeakKeyDictionary()


def solve(opti: Any, options: Mapping[str, Any] | None = None) -> Solution:
    """In place of `opti.solve()`, with the options of `nlpsol`. A failure raises RuntimeError,
    unless `error_on_fail` is false. The solver is kept while the model and options stay."""
    if not isinstance(opti, casadi.Opti):
        raise TypeError(f"solve takes a casadi.Opti, not a {type(opti).__name__}")
    options = dict(options or {})
    raises = options.pop("error_on_fail", True)
    inside = casadi.OptiAdvanced(opti)  # `opti.advanced` would be a copy
    if inside.problem_dirty():
        inside.bake()
    inside.solve_prepare()
    if (prepared := _PREPARED.get(opti)) is None or not prepared.serves(opti, options):
        prepared = _PREPARED[opti] = _Prepared(opti, inside, options)
    # An Opti speaks to its solver in scaled terms, but for the starting multipliers.
    x_scale, offset, g_scale, f_scale = prepared.scales
    inputs = {name: np.array(value.elements()) for name, value in inside.arg().items()}
    inputs["x0"] = inputs["x0"] * x_scale + offset
    inputs["lbg"], inputs["ubg"] = inputs["lbg"] * g_scale, inputs["ubg"] * g_scale
    found, stats = prepared.solver.call(inputs).data, prepared.solver.stats()
    inside.res({"x": (found["x"] - offset) / x_scale, "lam_g": found["lam_g"] * g_scale / f_scale})
    if raises and not stats["success"]:
        raise RuntimeError(
            f"The solve failed with return_status {stats['return_status']!r}. "
            f"{stats['result']['message']} opti.debug.value gives the latest values."
        )
    return Solution(opti, stats)
