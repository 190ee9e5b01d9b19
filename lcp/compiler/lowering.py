"""From a typed kernel to LLVM code: fewer instructions than Numba writes, with the same meaning.

Reference counts are left out where `borrowing` allows it. The commonest operations, on an element
of a vector or a field of a struct, are written directly: Numba's general forms are several times
as long, and every instruction is built in Python, printed, parsed and optimized away again.
"""

from typing import Any

from numba.core import cgutils, lowering, types
from numba.core.runtime.context import NRTContext

from lcp.compiler.borrowing import only_borrows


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


class KernelLower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self._borrows = only_borrows(self.func_ir, self.fndesc, self.context.data_model_manager)
        if self._borrows:
            self.context.nrt = _Uncounted(self.context, self.builder)

    def delvar(self, name: str) -> None:
        model = self.context.data_model_manager[self.typeof(name)]
        if not self._borrows and model.contains_nrt_meminfo():
            super().delvar(name)

    def lower_getitem(self, kind: Any, node: Any, array: Any, index: Any, signature: Any) -> Any:
        if not self._is_element(array, index):
            return super().lower_getitem(kind, node, array, index, signature)
        value = self.builder.load(self._element(array, index))
        return self.context.cast(self.builder, value, self.typeof(array.name).dtype, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if not self._is_element(array, index):
            return super().lower_setitem(array, index, value, signature)
        element = self._cast_var(value, self.typeof(array.name).dtype)
        return self.builder.store(element, self._element(array, index))

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        if expression.op == "getattr":
            holder, name = self.typeof(expression.value.name), expression.attr
            if _is_vector(holder) and name == "size":
                size = self._member(holder, self.loadvar(expression.value.name), "nitems")
                return self.context.cast(self.builder, size, types.intp, kind)
            if isinstance(holder, types.StructRef) and holder.field_dict.get(name) == kind:
                return self._field(holder, self.loadvar(expression.value.name), name)
        return super().lower_expr(kind, expression)

    def _is_element(self, array: Any, index: Any) -> bool:
        whole = isinstance(self.typeof(index.name), types.Integer)
        return whole and _is_vector(self.typeof(array.name))

    def _member(self, kind: Any, value: Any, name: str) -> Any:
        model = self.context.data_model_manager[kind]
        return self.builder.extract_value(value, model.get_field_position(name))

    def _element(self, array: Any, index: Any) -> Any:
        builder, kind, value = self.builder, self.typeof(array.name), self.loadvar(array.name)
        at = self._cast_var(index, types.intp)
        if self.typeof(index.name).signed:
            from_end = builder.add(at, self._member(kind, value, "nitems"))
            at = builder.select(builder.icmp_signed("<", at, at.type(0)), from_end, at)
        if self.context.enable_boundscheck:
            cgutils.do_boundscheck(self.context, builder, at, self._member(kind, value, "nitems"))
        return builder.gep(self._member(kind, value, "data"), [at])

    def _field(self, holder: Any, value: Any, name: str) -> Any:
        builder, kind = self.builder, holder.field_dict[name]
        payload = self.context.data_model_manager[holder.get_data_type()]
        data = self.context.nrt.meminfo_data(builder, self._member(holder, value, "meminfo"))
        record = builder.bitcast(data, payload.get_value_type().as_pointer())
        field = builder.load(
            cgutils.gep_inbounds(builder, record, 0, payload.get_field_position(name))
        )
        self.incref(kind, field)
        return field
