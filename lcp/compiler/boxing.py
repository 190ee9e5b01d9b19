"""How a kernel's results become Python objects, with no Python code run on the way.

Numba would unpickle each result's class, in Python. A Ctrl-C that came during the kernel would be
raised there, where nothing looks for errors. Here the classes are constants of the kernel.
"""

from typing import Any

from numba.core import cgutils, pythonapi, types
from numba.extending import NativeValue, box, unbox

_MEMINFO = types.MemInfoPointer(types.voidptr)


class Handle:
    """All that Python holds of a struct."""

    __slots__ = "_meminfo", "_numba_type_"


def _constant(constants: Any, value: Any) -> Any:
    """A borrowed reference."""
    return constants.read_const(constants.add_const(value))


def define_handles(struct_type: type) -> None:
    @box(struct_type)
    def _(kind: Any, value: Any, c: Any) -> Any:
        record = cgutils.create_struct_proxy(kind)(c.context, c.builder, value)
        meminfo = c.box(_MEMINFO, record.meminfo)
        handle = c.pyapi.call_function_objargs(_constant(c.env_manager, Handle), [])
        with c.builder.if_then(cgutils.is_not_null(c.builder, handle)):
            c.pyapi.object_setattr_string(handle, "_meminfo", meminfo)
            c.pyapi.object_setattr_string(handle, "_numba_type_", _constant(c.env_manager, kind))
        c.pyapi.decref(meminfo)
        return handle

    @unbox(struct_type)
    def _(kind: Any, handle: Any, c: Any) -> Any:
        record = cgutils.create_struct_proxy(kind)(c.context, c.builder)
        meminfo = c.pyapi.object_getattr_string(handle, "_meminfo")
        record.meminfo = c.unbox(_MEMINFO, meminfo).value
        c.pyapi.decref(meminfo)
        return NativeValue(record._getvalue())


class Boxing(pythonapi.PythonAPI):
    """For arrays and tuples, whose boxing is Numba's own."""

    def from_native_return(self, kind: Any, value: Any, constants: Any) -> Any:
        def owned(found: Any) -> Any:
            self.incref(found)
            return found

        self.serialize_object, self.unserialize = lambda item: _constant(constants, item), owned
        try:
            return super().from_native_return(kind, value, constants)
        finally:
            del self.serialize_object, self.unserialize
