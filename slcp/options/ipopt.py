"""Ipopt's options in our terms. As there, the words that are values ignore case."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from slcp.options.fields import (
    DEFAULTS,
    Details,
    as_number,
    check_count,
    check_flag,
    check_path,
    check_positive,
    check_seconds,
    checked,
)

SUMMARY_LEVEL, ITERATION_LEVEL = 3, 5  # the print levels from which Ipopt shows each
SILENCERS = frozenset({"print_level", "outlev", "suppress_all_output"})


def word(**meanings: str) -> Callable[[Any], str]:
    """The check for a choice among Ipopt's words, which gives the meaning of each."""
    meanings = {name.replace("_", "-"): meaning for name, meaning in meanings.items()}

    def check(value: Any) -> str:
        if not isinstance(value, str) or value.lower() not in meanings:
            raise ValueError("one of " + ", ".join(meanings))
        return meanings[value.lower()]

    return check


def _factor(value: Any) -> float:
    if not 0 < abs(number := as_number(value)) < math.inf:
        raise ValueError("a number other than zero")
    return number


# Ipopt's name: (the option, the field of `Details` or the quantity that it sets, its check).
MAPPED: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "max_iter": ("maxiter", check_count),
    "maxit": ("maxiter", check_count),
    "max_wall_time": ("maxtime", check_seconds),
    "max_cpu_time": ("maxtime", check_seconds),
    "constr_viol_tol": ("feas_tol", check_positive),
    "dual_inf_tol": ("tol", check_positive),
    "compl_inf_tol": ("tol", check_positive),
    "print_level": ("level", check_count),
    "outlev": ("level", check_count),
    "suppress_all_output": ("silent", check_flag),
    "sb": ("no_banner", check_flag),  # there is none to suppress
    "file_print_level": ("file_level", check_count),
    "file_append": ("append", check_flag),
    "print_frequency_iter": ("line_every", check_count),
    "print_frequency_time": ("line_seconds", check_seconds),
    "option_file_name": ("option_file", check_path),  # read before the names are translated
    "hessian_approximation": ("hessian", word(exact="auto", limited_memory="bfgs")),
    "line_search_method": (
        "line_search", word(filter="filter", penalty="penalty", cg_penalty="penalty")
    ),
    "mu_init": ("first_mu", check_positive),
    "nlp_scaling_method": (
        "scaling",
        word(none="none", user_scaling="auto", gradient_based="auto", equilibration_based="auto"),
    ),
    "obj_scaling_factor": ("objective_factor", _factor),
    "warm_start_init_point": ("starting_duals", check_flag),
    "findiff_perturbation": ("finite_diff_rel_step", check_positive),
}  # fmt: skip


def translated(name: str, value: Any) -> Any:
    return checked(name, value, {"check": MAPPED[name][1]})


def translate(
    theirs: Mapping[str, Any], ours: Mapping[str, Any], notes: tuple[str, ...]
) -> dict[str, Any]:
    """Arguments for `Options`, from names in `MAPPED` and from our own, which win."""
    meant: dict[str, Any] = {}
    for name, value in theirs.items():
        target, value = MAPPED[name][0], translated(name, value)
        meant[target] = min(value, meant.get(target, value))  # of two limits, both hold
    if "tol" in meant:  # Ipopt asks for these beside tol, so they can only tighten it
        tol = checked("tol", ours.get("tol", DEFAULTS.tol), {"check": check_positive})
        ours = {**ours, "tol": min(tol, meant["tol"])}
    if "feas_tol" in meant:  # likewise: there, tol bounds the violation whatever this one allows
        meant["feas_tol"] = min(meant["feas_tol"], DEFAULTS.feas_tol)
    if meant.get("silent"):
        meant["level"] = meant["file_level"] = 0
    level = meant.get("level", ITERATION_LEVEL)
    if not SILENCERS.isdisjoint(theirs):
        meant["disp"] = level >= SUMMARY_LEVEL
    file_level = meant.get("file_level", level)
    meant |= {
        "screen_iterations": level >= ITERATION_LEVEL or "disp" in ours,
        "file_iterations": file_level >= ITERATION_LEVEL,
        "file_summary": file_level >= SUMMARY_LEVEL,
        "line_every": max(1, meant.get("line_every", 1)),
        "notes": notes,
    }
    details = Details(**{name: meant[name] for name in Details._fields if name in meant})
    options = {name: value for name, value in meant.items() if hasattr(DEFAULTS, name)}
    return {**options, **ours, "details": details}
