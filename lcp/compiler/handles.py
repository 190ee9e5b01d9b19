"""Structs and kernels by address, so that C can call a kernel with its state in one integer.

Use these only while `jit.has_handles()`.
"""

from typing import Any

import numba
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def address_of(context: Any, record: Any) -> Any:
    """Valid for as long as someone holds the struct."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        meminfo = cgutils.create_struct_proxy(record)(context, builder, values[0]).meminfo
        return builder.ptrtoint(meminfo, context.get_value_type(numba.int64))

    return numba.int64(record), emit


def opener(kind: Any) -> Any:
    """A function for kernels, from an address to the struct of this Numba type."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        record = cgutils.create_struct_proxy(kind)(context, builder)
        record.meminfo = builder.inttoptr(values[0], record.meminfo.type)
        context.nrt.incref(builder, kind, record._getvalue())
        return record._getvalue()

    return intrinsic(lambda context, token: (kind(numba.int64), emit))


def c_address(compiled: Any) -> int:
    """Where C may call a `callback_kernel`."""
    compiled.compile((numba.int64,))
    result = compiled.overloads[(numba.int64,)]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))
