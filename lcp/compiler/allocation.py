"""`np.empty` and `np.zeros` for vectors, in huge pages where they are large, as NumPy's own are.

With small pages, faults and address translation take a sixth of a million-variable solve.
"""

import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

HUGE_PAGE, MADV_HUGEPAGE = 1 << 21, 14
ALIGNMENT, MOST_ENTRIES = 32, sys.maxsize >> 4
_SIZE, _INT = cgutils.intp_t, ir.IntType(32)


def allocated_by(function: Any, kinds: Any) -> Any:
    """The type of the vector, if this is a call that makes one."""
    name = getattr(function, "typing_key", None)
    if not ((name is np.empty or name is np.zeros) and 0 < len(kinds) < 3):
        return None
    entry = kinds[1] if len(kinds) == 2 else types.NumberClass(types.float64)
    plain = isinstance(kinds[0], types.Integer) and isinstance(entry, types.NumberClass)
    return entry.dtype[::1] if plain and isinstance(entry.dtype, types.Number) else None


def allocate(context: Any, builder: Any, kind: Any, count: Any, zeroed: bool) -> dict[str, Any]:
    """The members of a new vector."""
    width = _SIZE(kind.dtype.bitwidth // 8)
    arguments = [count, width, ir.IntType(1)(zeroed)]
    meminfo = builder.call(_allocator(context, builder.module), arguments)
    cgutils.guard_memory_error(context, builder, meminfo, "Allocation failed (probably too large).")
    data = context.nrt.meminfo_data(builder, meminfo)
    return {
        "meminfo": meminfo, "nitems": count, "itemsize": width,
        "data": builder.bitcast(data, context.get_data_type(kind.dtype).as_pointer()),
        "shape": cgutils.pack_array(builder, [count]),
        "strides": cgutils.pack_array(builder, [width]),
    }  # fmt: skip


def _allocator(context: Any, module: Any) -> Any:
    shape = ir.FunctionType(cgutils.voidptr_t, [_SIZE, _SIZE, ir.IntType(1)])
    function = cgutils.get_or_insert_function(module, shape, "_ZN3lcp8allocateE")
    if not function.is_declaration:
        return function
    function.linkage = "linkonce_odr"
    function.attributes.add("noinline")
    builder, (count, width, zeroed) = ir.IRBuilder(function.append_basic_block()), function.args
    with builder.if_then(builder.icmp_unsigned(">", count, _SIZE(MOST_ENTRIES))):
        builder.ret(cgutils.voidptr_t(None))
    size = builder.mul(count, width)
    meminfo = context.nrt.meminfo_alloc_aligned_unchecked(builder, size, ALIGNMENT)
    with builder.if_then(cgutils.is_not_null(builder, meminfo)):
        data = context.nrt.meminfo_data(builder, meminfo)
        if sys.platform == "linux":
            _advise(builder, builder.ptrtoint(data, _SIZE), size)
        with builder.if_then(zeroed):
            cgutils.memset(builder, data, size, 0)
    builder.ret(meminfo)
    return function


def _advise(builder: Any, address: Any, size: Any) -> None:
    """Ask for huge pages where whole ones fit. It is only advice, so the result is ignored."""
    start = builder.and_(builder.add(address, _SIZE(HUGE_PAGE - 1)), _SIZE(-HUGE_PAGE))
    length = builder.sub(builder.and_(builder.add(address, size), _SIZE(-HUGE_PAGE)), start)
    shape = ir.FunctionType(_INT, [_SIZE, _SIZE, _INT])
    with builder.if_then(builder.icmp_signed(">", length, _SIZE(0))):
        madvise = cgutils.get_or_insert_function(builder.module, shape, "madvise")
        builder.call(madvise, [start, length, _INT(MADV_HUGEPAGE)])
