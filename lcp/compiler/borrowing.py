"""Which kernels can do without reference counts.

Numba counts a reference, atomically, whenever an array is read from a struct, sliced or passed on.
On small problems that costs more than the arithmetic. A kernel needs no counts if all that it
touches is sure to be held by someone else until it returns. That is so unless it

- gets an array or struct from anything but an argument, a field or a view of one,
- stores or returns an array or struct, or
- keeps what it read from a field across a call that may, at any depth, replace that field.

A field is known by its name and its struct's type. When in doubt, a kernel counts.
"""

from collections import defaultdict
from typing import Any

from numba.core import analysis, ir, types

# Expressions and calls whose result is part of an operand, or a collection of operands.
_PARTS = "cast", "build_tuple", "getiter", "iternext", "pair_first", "pair_second", "exhaust_iter"
_VIEWERS = "array.view", enumerate, zip
_ANY_FIELD = "*"

_replaced: dict[Any, set[Any]] = {}  # for each kernel, the fields that a call of it may replace


def only_borrows(code: Any, description: Any, models: Any) -> bool:
    """Judge a typed kernel. Its callees have been judged, or else the worst is assumed of them."""
    kinds, calls = description.typemap, description.calltypes

    def counted(kind: Any) -> bool:
        return bool(models[kind].contains_nrt_meminfo())

    owns, borrowings = counted(description.restype), []
    replaced = _replaced.setdefault(code.func_id.func, set())
    for statement in (statement for block in code.blocks.values() for statement in block.body):
        replaced |= _replaced_by(statement, kinds)
        if isinstance(statement, ir.SetAttr) and counted(kinds[statement.value.name]):
            owns = True
            replaced.add((kinds[statement.target.name], statement.attr))
        elif isinstance(statement, ir.SetItem | ir.StaticSetItem):
            owns |= any(map(counted, calls[statement].args[1:]))
        elif isinstance(statement, ir.Assign) and counted(kinds[statement.target.name]):
            owns |= not _is_borrowed(statement.value, kinds, calls)
            borrowings.append(statement)
    return not (owns or (replaced and _may_dangle(code, kinds, _sources(borrowings, kinds))))


def _replaced_by(statement: Any, kinds: Any) -> set[Any]:
    """The fields that the statement may replace by calling a compiled function."""
    if not isinstance(statement, ir.Assign) or getattr(statement.value, "op", "") != "call":
        return set()
    callee, given = kinds[statement.value.func.name], statement.value.list_vars()
    if isinstance(callee, types.Dispatcher) and callee.dispatcher.py_func in _replaced:
        return _replaced[callee.dispatcher.py_func]
    unknown = isinstance(callee, types.Dispatcher | types.RecursiveCall)
    exposed = any(isinstance(kinds[v.name], types.StructRef | types.BaseTuple) for v in given)
    return {_ANY_FIELD} if unknown and exposed else set()


def _is_borrowed(value: Any, kinds: Any, calls: Any) -> bool:
    """Whether the value shares the owner of an operand, or is an argument or a constant."""
    if not isinstance(value, ir.Expr):
        return True
    if value.op == "getattr":
        holder = kinds[value.value.name]
        if isinstance(holder, types.Array):
            return value.attr in ("view", "ctypes")
        return isinstance(holder, types.StructRef)
    if value.op in ("getitem", "static_getitem"):
        if not isinstance(kinds[value.value.name], types.Array):
            return isinstance(kinds[value.value.name], types.BaseTuple)
        index = calls[value].args[1]
        parts = index if isinstance(index, types.BaseTuple) else [index]
        return all(isinstance(part, types.Integer | types.SliceType) for part in parts)
    if value.op == "call":
        return getattr(kinds[value.func.name], "typing_key", None) in _VIEWERS
    return value.op in _PARTS


def _sources(borrowings: list[Any], kinds: Any) -> dict[str, set[Any]]:
    """For each variable, the fields through which it may have been reached."""
    sources: dict[str, set[Any]] = defaultdict(set)
    changed = True
    while changed:
        changed = False
        for statement in borrowings:
            value, fields = statement.value, sources[statement.target.name]
            known = len(fields)
            fields.update(*(sources[variable.name] for variable in statement.list_vars()))
            if getattr(value, "op", "") == "getattr":
                fields |= {(kinds[value.value.name], value.attr), _ANY_FIELD}
            changed |= len(fields) > known
    return sources


def _may_dangle(code: Any, kinds: Any, sources: dict[str, set[Any]]) -> bool:
    """Whether a call may free what is passed to it, or what is used after it."""
    graph = analysis.compute_cfg_from_blocks(code.blocks)
    live_in = analysis.compute_live_map(graph, code.blocks, *analysis.compute_use_defs(code.blocks))
    for label, block in code.blocks.items():
        live = set().union(*(live_in[following] for following, _ in graph.successors(label)))
        for statement in reversed(block.body):
            live |= {variable.name for variable in statement.list_vars()}
            replaced = _replaced_by(statement, kinds)
            if replaced and any(sources[name] & replaced for name in live):
                return True
            if isinstance(statement, ir.Assign) and not _reads(statement, statement.target.name):
                live.remove(statement.target.name)
    return False


def _reads(assignment: Any, name: str) -> bool:
    value = assignment.value
    read = value.list_vars() if isinstance(value, ir.Expr) else [value]
    return any(isinstance(variable, ir.Var) and variable.name == name for variable in read)
