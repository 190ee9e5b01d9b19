"""A kernel as Python sees it: a dispatcher that takes its code from the `store`, or compiles it."""

import functools
import pickle
import weakref
from collections.abc import Callable
from typing import Any, ClassVar

from numba.core import caching, compiler, registry, serialize, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from lcp.compiler import store
from lcp.compiler.collector import no_collection
from lcp.compiler.interrupts import deliver_interrupt, interrupts_held
from lcp.compiler.linking import Pipeline


class _Cache(caching.NullCache):
    def __init__(self, function: Any) -> None:
        self.name = f"{function.__module__}.{function.__qualname__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        key = str(tuple(signature))
        code = next((codes[key] for codes in store.stored(self.name) if key in codes), None)
        return code and _rebuilt(code, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # addresses, which only this process has
            # Last come the callees' Python constants. They have none, yet loading imports modules.
            *parts, _ = result._replace(type_annotation=None)._reduce()
            store.save(self.name, str(tuple(signature)), serialize.dumps((*parts, ())))


def _rebuilt(code: bytes, context: Any) -> Any:
    """Finished code needs Numba's runtime, but not its tables of all that it can compile."""
    rtsys.initialize(context)
    return compiler.CompileResult._rebuild(context, *pickle.loads(code))


def _with_room(function: Callable[[Any], Any], argument: Any) -> Any:
    """Python maps a new piece of its stack whenever a call crosses the end of the last, and frees
    it on return. The compiler's deep recursion does that millions of times, unless one huge frame
    has made the piece large."""
    return function(argument)


_with_room.__code__ = _with_room.__code__.replace(co_stacksize=70_000)


class Kernel(registry.CPUDispatcher):
    """Python calls this dispatcher's own code, and other kernels call its twin's."""

    every: ClassVar["weakref.WeakSet[Kernel]"] = weakref.WeakSet()

    def __init__(self, function: Any, **options: Any) -> None:
        super().__init__(function, {}, {"nopython": True, **options}, pipeline_class=Pipeline)
        self._cache = _Cache(function)
        self.every.add(self)

    @functools.cached_property
    def _twin(self) -> Any:
        options = {**self.targetoptions, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        return registry.CPUDispatcher(self.py_func, {}, options, pipeline_class=Pipeline)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        deliver_interrupt()
        # Without `unliteral`, Numba compiles one more copy for each constant that a caller passes.
        return self._twin.get_call_template(tuple(map(types.unliteral, arguments)), keywords)

    def get_overload(self, arguments: Any) -> Any:
        return self._twin.get_overload(arguments)

    def _compilation_chain_init_hook(self) -> None:
        """Numba would search every installed package for extensions, of which kernels use none."""

    def compile(self, signature: Any) -> Any:
        with interrupts_held(), global_compiler_lock, no_collection():
            return _with_room(super().compile, signature)

    def load(self) -> None:
        """Take what the store holds, if nothing has been taken yet."""
        with global_compiler_lock:
            if not self.overloads:
                for code in next(filter(None, store.stored(self._cache.name)), {}).values():
                    self.add_overload(_rebuilt(code, self.targetctx))
