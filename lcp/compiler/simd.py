"""The LLVM instructions behind `lanes`."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

_WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), _WIDTH)
_INT32 = ir.IntType(32)


class _LanesType(numba.types.Type):
    """The Numba type of a `Lanes` value."""


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _LanesType("Lanes")


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    start = context.cast(builder, values[1], signature.args[1], numba.intp)
    if context.enable_boundscheck:
        for index in (start, builder.add(start, start.type(_WIDTH - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.bitcast(builder.gep(array.data, [start]), _VECTOR.as_pointer())


def _emit_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=8)


def _emit_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature, values), align=8)
    return context.get_dummy_value()


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT32, _WIDTH)(order))


def _emit_splat(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = context.cast(builder, values[0], signature.args[0], numba.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _INT32(0))
    return _shuffle(builder, first, [0] * _WIDTH)


def _emit_times(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.fmul(*values)


def _emit_fma(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    product = builder.fmul(values[0], values[1], flags=["contract"])
    return builder.fadd(product, values[2], flags=["contract"])


def _across(builder: Any, vector: Any, combine: Any) -> Any:
    for distance in (4, 2, 1):
        partner = _shuffle(builder, vector, [lane ^ distance for lane in range(_WIDTH)])
        vector = combine(vector, partner)
    return builder.extract_element(vector, _INT32(0))


def _emit_total(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _across(builder, values[0], builder.fadd)


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", b, a), b, a)


def _emit_larger(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    shape = ir.FunctionType(_VECTOR, [_VECTOR])
    absolute = cgutils.get_or_insert_function(builder.module, shape, f"llvm.fabs.v{_WIDTH}f64")
    return _maximum(builder, values[0], builder.call(absolute, [values[1]]))


def _emit_highest(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _across(builder, values[0], lambda a, b: _maximum(builder, a, b))


_OPERATIONS = {
    "load": (_LANES, _emit_load), "store": (numba.void, _emit_store),
    "splat": (_LANES, _emit_splat), "times": (_LANES, _emit_times), "fma": (_LANES, _emit_fma),
    "total": (numba.float64, _emit_total), "larger": (_LANES, _emit_larger),
    "highest": (numba.float64, _emit_highest),
}  # fmt: skip


def register(function: Any) -> None:
    """Compile calls of one of the functions of `lanes` to vector instructions."""
    (result, emit), count = _OPERATIONS[function.__name__], function.__code__.co_argcount
    typers = {1: lambda a: result, 2: lambda a, b: result, 3: lambda a, b, c: result}
    type_callable(function)(lambda context: typers[count])
    lower_builtin(function, *[numba.types.Any] * count)(emit)
