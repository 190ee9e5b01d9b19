"""Type inference with a cache. Numba matches each `a + b` against all its templates anew."""

from typing import Any

from numba.core import typed_passes, types
from numba.core.compiler_machinery import register_pass

from lcp.compiler.allocation import allocated_by
from lcp.compiler.lowering import is_extreme

_PLAIN = types.Number, types.Boolean, types.Array, types.SliceType, types.NumberClass
_signatures: dict[Any, Any] = {}


class _Remembering:
    """Stands in for the typing context, which other packages' functions share."""

    def __init__(self, context: Any, fastmath: str) -> None:
        self._context, self._fastmath = context, fastmath

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        plain = type(function) in (types.Function, types.NumberClass) and not keywords
        if not (plain and all(isinstance(kind, _PLAIN) for kind in arguments)):
            return self._context.resolve_function_type(function, arguments, keywords)
        # `lowering` writes these two itself, so Numba's need not compile.
        if (vector := allocated_by(function, arguments)) is not None:
            return vector(*arguments)
        if is_extreme(function, arguments):
            kinds = [types.unliteral(kind) for kind in arguments]
            return self._context.unify_types(*kinds)(*kinds)
        key = function, tuple(arguments), self._fastmath  # a callee is compiled with these flags
        if key not in _signatures:
            _signatures[key] = self._context.resolve_function_type(function, arguments, keywords)
        return _signatures[key]


@register_pass(mutates_CFG=True, analysis_only=False)
class Inference(typed_passes.NopythonTypeInference):
    _name = "lcp_inference"

    def run_pass(self, state: Any) -> Any:
        context = state.typingctx
        state.typingctx = _Remembering(context, str(state.flags.fastmath))
        try:
            return super().run_pass(state)
        finally:
            state.typingctx = context
