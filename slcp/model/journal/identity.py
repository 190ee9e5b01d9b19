"""How a journal knows its problem without a simulation.

The `outline` must match exactly. A function has only a `fingerprint`: of its code, and of the data
that it can be seen to read. One that changes proves nothing, but calls for a comparison.
"""

import contextlib
import dis
import functools
import hashlib
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from slcp.model.statement import Function, Linear, Statement

DEPTH = 8  # of references that are followed from a function
_STORES = "STORE_ATTR", "STORE_GLOBAL", "STORE_DEREF"


def digest(*parts: Any) -> str:
    state = hashlib.sha256()
    for part in parts:
        data = part.encode() if isinstance(part, str) else np.asarray(part).tobytes()
        state.update(len(data).to_bytes(8, "little") + data)
    return state.hexdigest()[:32]


def functions_of(statement: Statement) -> list[Function]:
    return [statement.objective, *(b for b in statement.blocks if isinstance(b, Function))]


def outline(statement: Statement) -> dict[str, Any]:
    """The keys are the words with which a refusal names what differs."""

    def described(block: Function | Linear) -> str:
        matrix = block.matrix if isinstance(block, Linear) else ()
        return digest(*matrix, np.asarray(block.lower, float), np.asarray(block.upper, float))

    return {
        "number of variables": statement.x0.size,
        "x0": digest(statement.x0),
        "bounds": digest(statement.xl, statement.xu),
        "constraints": [described(block) for block in statement.blocks],
        "use of jac=True": [function.jac is True for function in functions_of(statement)],
    }


def fingerprint(function: Function) -> str:
    calls = function.fun, function.jac, function.vjp, function.hess, function.hessp
    seen: dict[int, Any] = {}
    return digest(*_parts(calls, DEPTH, seen, False), *_parts(function.args, DEPTH, seen, True))


def _parts(value: Any, depth: int, seen: dict[int, Any], given: bool) -> Iterator[Any]:
    """Whole numbers, text and lists count only where they are `given`, as arguments or constants.
    Elsewhere they are mostly counters, file names and logs, which differ from run to run."""
    if isinstance(value, np.ndarray | float | np.floating):
        yield from [value] if np.asarray(value).dtype.kind in "biufc" else []
    elif isinstance(value, int | np.integer | str):
        yield from [str(value)] if given else []
    elif depth and id(value) not in seen:
        seen[id(value)] = value
        if isinstance(value, types.CodeType):
            yield from map(_text, _codes(value))
        elif isinstance(value, types.BuiltinFunctionType | np.ufunc):
            yield value.__name__
        for item, is_given in _references(value, given):
            yield from _parts(item, depth - 1, seen, is_given)


def _references(value: Any, given: bool) -> list[tuple[Any, bool]]:
    """What a call could read through this value, but not what it writes there."""
    if isinstance(value, tuple) or (given and isinstance(value, list)):
        return [(item, given) for item in value]
    if isinstance(value, dict):
        return [(item, given) for item in value.values()]
    if isinstance(value, functools.partial):
        return [(value.func, False), (value.args, True), (value.keywords, True)]
    if isinstance(value, types.MethodType):
        return [(value.__func__, False), (value.__self__, False)]
    if isinstance(value, types.FunctionType):
        return _read_by(value)
    if isinstance(value, types.ModuleType | type) or not hasattr(value, "__dict__"):
        return []
    if (inner := vars(value).get("__wrapped__")) is not None:  # compiled, or cached
        return [(inner, False)]
    members = [item for kind in type(value).__mro__ for item in vars(kind).values()]
    methods = [m for m in members if isinstance(m, types.FunctionType) and m.__name__ != "__init__"]
    state = set[str]().union(*(_written(method.__code__) for method in methods))
    data = [item for name, item in vars(value).items() if name not in state]
    return [(item, False) for item in data] + [(method.__code__, False) for method in methods]


def _read_by(function: types.FunctionType) -> list[tuple[Any, bool]]:
    code, scope = function.__code__, function.__globals__
    state, defaults = _written(code), (function.__defaults__, function.__kwdefaults__)
    found: list[tuple[Any, bool]] = [(code, False), (defaults, True)]
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # an empty cell
            found += [] if name in state else [(cell.cell_contents, False)]
    for name in dict.fromkeys(name for inner in _codes(code) for name in inner.co_names):
        if name in scope and name not in state:
            found.append((scope[name], isinstance(scope[name], int) and name.isupper()))
    return found


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _text(code: types.CodeType) -> str:
    constants = [c for c in code.co_consts if not isinstance(c, types.CodeType | frozenset)]
    return repr((code.co_code, code.co_names, constants))


@functools.lru_cache(maxsize=1024)
def _written(code: types.CodeType) -> frozenset[str]:
    steps = (step for inner in _codes(code) for step in dis.get_instructions(inner))
    return frozenset(step.argval for step in steps if step.opname in _STORES)
