"""Records that live on a kernel's stack, for state that many small kernels pass around.

Handing a `@struct` or one of its arrays to another kernel updates reference counts, atomically.
For the parser that would be most of the work. A `@frame` counts nothing, and so has two rules:
it cannot outlive the kernel that builds it, and its arrays must be held by that kernel's caller.
"""

from dataclasses import dataclass
from typing import Any, TypeVar, dataclass_transform, get_type_hints

import numba
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model

from lcp.jit import kernel, numba_type

T = TypeVar("T")


def inner_kernel(function: T) -> T:
    """A kernel that Python must never call. Lacking a wrapper, it compiles a fifth faster."""
    compiled = kernel(function)
    getattr(compiled, "targetoptions", {})["no_cpython_wrapper"] = True
    return compiled


class _FrameType(numba.types.Type):
    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, *self.fields.items()


@register_model(_FrameType)
class _FrameModel(models.PrimitiveModel):
    def __init__(self, manager: Any, frame: _FrameType) -> None:
        record = manager.lookup(numba.types.Tuple([*frame.fields.values()])).get_value_type()
        super().__init__(manager, frame, record.as_pointer())


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):
    key = _FrameType

    def generic_resolve(self, frame: _FrameType, name: str) -> Any:
        return frame.fields.get(name)


@lower_getattr_generic(_FrameType)
def _emit_get(context: Any, builder: Any, frame: _FrameType, pointer: Any, name: str) -> Any:
    field = cgutils.gep_inbounds(builder, pointer, 0, list(frame.fields).index(name))
    if not isinstance(frame.fields[name], numba.types.Array):
        return builder.load(field)
    array = context.make_array(frame.fields[name])(context, builder, builder.load(field))
    array.meminfo = array.meminfo.type(None)  # without an owner, counting compiles to nothing
    return array._getvalue()


@lower_setattr_generic(_FrameType)
def _emit_set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    frame, given = signature.args
    field = cgutils.gep_inbounds(builder, values[0], 0, list(frame.fields).index(name))
    builder.store(context.cast(builder, values[1], given, frame.fields[name]), field)


def _emit_new(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    record = context.make_tuple(builder, numba.types.Tuple(signature.args), values)
    return cgutils.alloca_once_value(builder, record)


@dataclass_transform()
def frame(cls: type[T]) -> type[T]:
    """A mutable record. Build it inside a kernel, with every field given in order."""
    fields = {name: numba_type(hint) for name, hint in get_type_hints(cls).items()}
    signature = _FrameType(cls.__name__, fields)(*fields.values())
    constructor = templates.make_concrete_template(cls.__name__, cls, [signature])
    templates.infer_global(cls, numba.types.Function(constructor))
    lower_builtin(cls, *fields.values())(_emit_new)
    return dataclass(eq=False, repr=False)(cls)
