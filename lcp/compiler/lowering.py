"""From a typed kernel to LLVM code: fewer instructions than Numba writes, with the same meaning.

Reference counts are left out where `borrowing` allows it. The commonest operations take
`shortcuts`: Numba's general forms are several times as long, and every instruction is built in
Python, printed, parsed and optimized away again.
"""

import functools
import operator
from typing import Any

import numpy as np
from numba.core import analysis, ir, lowering, types
from numba.core.runtime.context import NRTContext

from lcp.compiler.allocation import allocate, allocated_by
from lcp.compiler.borrowing import only_borrows
from lcp.compiler.boxing import Boxing
from lcp.compiler.shortcuts import Shortcuts

LARGE = 150  # statements of Numba's own code: no larger kernel is inlined
_ARITHMETIC = {
    getattr(operator, name)
    for name in ("add", "sub", "mul", "iadd", "isub", "imul", "lt", "le", "gt", "ge", "eq", "ne")
}


class _Uncounted(NRTContext):
    """Leaves the counts out of one function. Its wrapper and Numba's helpers keep theirs."""

    def __init__(self, context: Any, builder: Any) -> None:
        super().__init__(context, True)
        self._builder = builder

    def incref(self, builder: Any, kind: Any, value: Any) -> None:
        if builder is not self._builder:
            super().incref(builder, kind, value)

    def decref(self, builder: Any, kind: Any, value: Any) -> None:
        if builder is not self._builder:
            super().decref(builder, kind, value)


def _is_vector(kind: Any) -> bool:
    if type(kind) is not types.Array or not isinstance(kind.dtype, types.Number):
        return False
    return bool(kind.ndim == 1 and kind.layout == "C" and kind.aligned)


def _is_extreme(function: Any, kinds: Any) -> bool:
    """Whether this is a call of `max` or `min` on several numbers."""
    name = getattr(function, "typing_key", None)
    numbers = len(kinds) > 1 and all(isinstance(k, types.Integer | types.Float) for k in kinds)
    return numbers and (name is max or name is min)


class KernelLower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self._short, self._unit_ranges = Shortcuts(self.context, self.builder), set[Any]()
        self._borrows = only_borrows(self.func_ir, self.fndesc, self.context.data_model_manager)
        if self._borrows:
            self.context.nrt = _Uncounted(self.context, self.builder)
        # Each inlined loop would be optimized anew, and a call costs little next to a loop.
        large = sum(len(block.body) for block in self.blocks.values()) > LARGE
        if large or analysis.compute_cfg_from_blocks(self.blocks).loops():
            self.function.attributes.add("noinline")

    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        self.context.get_python_api = functools.partial(Boxing, self.context)
        super().create_cpython_wrapper(release_gil)

    def delvar(self, name: str) -> None:
        model = self.context.data_model_manager[self.typeof(name)]
        if not self._borrows and model.contains_nrt_meminfo():
            super().delvar(name)

    def lower_inst(self, statement: Any) -> None:
        if isinstance(statement, ir.StaticSetItem) and statement.index == slice(None):
            kind, given = self.typeof(statement.target.name), self.typeof(statement.value.name)
            if _is_vector(kind) and isinstance(given, types.Number):
                value = self._cast_var(statement.value, kind.dtype)
                return self._short.fill(kind, self.loadvar(statement.target.name), value)
        return super().lower_inst(statement)

    def lower_getitem(self, kind: Any, node: Any, array: Any, index: Any, signature: Any) -> Any:
        holder = self.typeof(array.name)
        if self._is_element(array, index):
            value = self.builder.load(self._element(array, index))
            return self.context.cast(self.builder, value, holder.dtype, kind)
        if _is_vector(holder) and kind == holder and self.typeof(index.name) == types.slice2_type:
            part = self._short.part(kind, self.loadvar(array.name), self.loadvar(index.name))
            self.incref(kind, part)
            return part
        return super().lower_getitem(kind, node, array, index, signature)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if not self._is_element(array, index):
            return super().lower_setitem(array, index, value, signature)
        element = self._cast_var(value, self.typeof(array.name).dtype)
        return self.builder.store(element, self._element(array, index))

    def lower_binop(self, kind: Any, expression: Any, function: Any) -> Any:
        """Numba first looks for a special form for each constant operand. Only powers have one."""
        signature, operands = self.fndesc.calltypes[expression], (expression.lhs, expression.rhs)
        numbers = all(isinstance(k, types.Integer | types.Float) for k in signature.args)
        if not (numbers and function in _ARITHMETIC):
            return super().lower_binop(kind, expression, function)
        values = tuple(map(self._cast_var, operands, signature.args))
        result = self.context.get_function(function, signature)(self.builder, values)
        return self.context.cast(self.builder, result, signature.return_type, kind)

    def lower_call(self, kind: Any, call: Any) -> Any:
        function, signature = self.typeof(call.func.name), self.fndesc.calltypes[call]
        kinds, result = [self.typeof(given.name) for given in call.args], signature.return_type
        name = getattr(function, "typing_key", None)
        if _is_extreme(function, kinds):
            values = [self._cast_var(given, result) for given in call.args]
            best = self._short.extreme(name, result, values)
            return self.context.cast(self.builder, best, result, kind)
        if (vector := allocated_by(function, kinds)) is not None and not call.kws:
            count = self._cast_var(call.args[0], types.intp)
            members = allocate(self.context, self.builder, vector, count, name is np.zeros)
            made = self._short.record(vector, **members)
            return self.context.cast(self.builder, made, vector, kind)
        if name is range and kind == result and 0 < len(kinds) < 3:
            span = self._short.span(kind, list(map(self._cast_var, call.args, signature.args)))
            self._unit_ranges.add(span)
            return span
        return super().lower_call(kind, call)

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        if expression.op in ("getattr", "getiter", "iternext", "pair_first", "pair_second"):
            found = self._of_operand(kind, expression, self.typeof(expression.value.name))
            if found is not None:
                return found
        return super().lower_expr(kind, expression)

    def _of_operand(self, kind: Any, expression: Any, holder: Any) -> Any:
        """None if there is no shortcut."""
        short, step, name = self._short, expression.op, expression.value.name
        if step == "getattr" and _is_vector(holder) and expression.attr == "size":
            size = short.member(holder, self.loadvar(name), "nitems")
            return self.context.cast(self.builder, size, types.intp, kind)
        if step == "getattr" and isinstance(holder, types.StructRef):
            if holder.field_dict.get(expression.attr) != kind:
                return None
            field = short.field(holder, self.loadvar(name), expression.attr)
            self.incref(kind, field)
            return field
        if step == "getiter" and isinstance(holder, types.RangeType):
            span = self.loadvar(name)
            known = span in self._unit_ranges and kind == holder.iterator_type
            return short.counter(holder, span) if known else None
        if step == "iternext" and isinstance(holder, types.RangeIteratorType):
            return short.advanced(holder, self.loadvar(name), kind)
        if step.startswith("pair") and isinstance(holder.first_type, types.Integer):
            return short.member(holder, self.loadvar(name), step.removeprefix("pair_"))
        return None

    def _is_element(self, array: Any, index: Any) -> bool:
        whole = isinstance(self.typeof(index.name), types.Integer)
        return whole and _is_vector(self.typeof(array.name))

    def _element(self, array: Any, index: Any) -> Any:
        at, signed = self._cast_var(index, types.intp), self.typeof(index.name).signed
        return self._short.element(self.typeof(array.name), self.loadvar(array.name), at, signed)
