"""From the names that a caller used, which may be SciPy's or Ipopt's, to `Options`."""

import difflib
import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from slcp.options.fields import DEFAULTS, NAMES, Options, as_number
from slcp.options.ipopt import MAPPED, SILENCERS, translate
from slcp.options.ipopt_names import IPOPT_NAMES, is_ipopts

# SciPy's names for options that exist here.
_SYNONYMS = {"gtol": "tol", "maxfun": "maxfev", "verbose": "disp"}
# These tune the insides of SciPy's methods, and have no counterpart.
_IGNORED = frozenset({
    "iprint", "xtol", "barrier_tol", "sparse_jacobian", "initial_tr_radius",
    "initial_constr_penalty", "initial_barrier_parameter", "initial_barrier_tolerance",
    "factorization_method", "maxcor", "maxls",
})  # fmt: skip
# What SciPy users ask of ftol is often out of reach as a bound on gradients or rows.
_FTOL_FLOORS = {"tol": 1e-7, "feas_tol": 1e-9}
_LONGEST_NAME = 60  # characters of an unknown name that are compared and shown


def unknown_option(name: str, ours: Iterable[str] = NAMES) -> str:
    """A message that names the nearest real option."""
    name = name[:_LONGEST_NAME]
    nearest = difflib.get_close_matches(name.lower(), [*ours, *IPOPT_NAMES], 1, 0.0)[0]
    return f"unknown option {name!r}; did you mean {nearest!r}?"


def resolve(given: Mapping[str, Any], notes: tuple[str, ...] = ()) -> Options:
    """Options from names that are all ours or Ipopt's, in lower case."""
    ours = {name: value for name, value in given.items() if name in NAMES}
    theirs = {name: value for name, value in given.items() if name in MAPPED}
    if rest := [name for name in given if name not in ours and name not in theirs]:
        notes += (f"Passed over, as they mean nothing to slcp: {', '.join(rest)}",)
    return Options(**translate(theirs, ours, notes))


def from_keywords(given: Mapping[str, Any], notes: tuple[str, ...] = ()) -> Options:
    """Options from a call of `solve`, where an unknown name is only a warning."""
    if "tol" in given and as_number(given["tol"]) == 0:  # SciPy's way to ask for all there is
        given = {"ftol": 0, **given, "tol": None}
    if given.keys() <= NAMES and not notes:
        return Options(**given) if given else DEFAULTS
    known = {name: value for name, value in given.items() if name in NAMES and value is not None}
    for name, value in given.items():
        if name in NAMES or name in _IGNORED or value is None:
            continue
        if name == "verbose":
            known["disp"] = value or known.get("disp", False)
        elif name in _SYNONYMS:
            if as_number(value) != 0:  # zero switches a test off in SciPy
                known[_SYNONYMS[name]] = value
        elif name == "ftol":
            known = _from_ftol(value) | known
        elif is_ipopts(lowered := _text(name).lower()):
            known[lowered] = _text(value) if isinstance(value, bytes) else value
        else:
            _warn(unknown_option(_text(name)))
    options = resolve(known, notes)
    if not options.disp and SILENCERS.isdisjoint(known):  # no log, yet no wish for silence
        for note in options.details.notes:
            _warn(note)
    return options


def _text(given: Any) -> str:
    """Older programs give Ipopt its names and words as bytes."""
    return given.decode(errors="replace") if isinstance(given, bytes) else str(given)


def _warn(message: str) -> None:
    from scipy.optimize import OptimizeWarning

    warnings.warn(message, OptimizeWarning, stacklevel=4)


def _from_ftol(value: Any) -> dict[str, float]:
    """SLSQP's ftol bounds the violation, and the error in f, which is that of ∇f squared."""
    if not (ftol := as_number(value)) >= 0:
        raise ValueError(f"option ftol must be a number, zero or more, not {value!r}")
    asked = {"tol": math.sqrt(ftol), "feas_tol": ftol}
    return {
        name: min(getattr(DEFAULTS, name), max(asked[name], floor))
        for name, floor in _FTOL_FLOORS.items()
    }
