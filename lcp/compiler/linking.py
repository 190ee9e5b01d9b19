"""A dispatcher and a pipeline that spend less time in Numba's compiler, and in its cache.

Left alone, Numba optimizes every function together with all that it calls, turns that into
machine code and wraps it for Python, so a call tree of depth d is compiled d times over. Here
other kernels call a twin that is only translated, and the kernel that Python calls is optimized
once, as a whole.

This leans on Numba's internals. If they are not as expected, kernels compile the usual way.
"""

import contextlib
import weakref
from collections.abc import Callable
from types import CodeType
from typing import Any, ClassVar

from llvmlite import binding, ir
from numba.core import caching, codegen, compiler, config, registry, typed_passes, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import register_pass
from numba.core.runtime import rtsys

from lcp.compiler.collector import no_collection
from lcp.compiler.inference import Inference
from lcp.compiler.internals import Internals
from lcp.compiler.lowering import KernelLower

# Passes for what loops over arrays never use: `with`, literal types, fusion of NumPy expressions.
_NEEDLESS_PASSES = {
    "WithLifting", "MakeFunctionToJitFunction", "InlineInlinables", "FindLiterallyCalls",
    "LiteralUnroll", "LiteralPropagationSubPipelinePass", "DumpParforDiagnostics",
    "RewriteSemanticConstants", "DeadBranchPrune", "RewriteDynamicRaises", "NopythonRewrites",
    "InlineOverloads",
}  # fmt: skip
_HOOKS = "_optimize_functions", "_get_module_for_linking", "finalize", "get_pointer_to_function"

if not all(hasattr(codegen.JITCodeLibrary, hook) for hook in _HOOKS):
    raise ImportError("this version of Numba links its code in another way")


class _NoEngine:
    """Stands in for the code generator where Numba would write into machine code."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _Library(codegen.JITCodeLibrary):
    """Code that is linked and optimized only when it is whole."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def gather(self, module: Any) -> None:
        """Link in all the callees, each once. LLVM keeps only those that it has seen called."""
        callees_first: dict[Any, None] = {}

        def visit(library: Any) -> None:
            for callee in library._linking_libraries:
                if callee not in callees_first:
                    if isinstance(callee, _Unfinished):
                        visit(callee)
                    callees_first[callee] = None

        visit(self)
        for callee in reversed(callees_first):
            module.link_in(codegen.JITCodeLibrary._get_module_for_linking(callee), preserve=True)


class _Whole(_Library):
    """The code behind a call from Python."""

    def finalize(self) -> None:
        self.gather(self._final_module)
        self._linking_libraries.clear()
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                function.linkage = "internal"  # lets LLVM drop the unused parts of arguments
                function.name = "local." + function.name  # or other code might be linked to it
        super().finalize()

    def _optimize_final_module(self) -> None:
        """One run of LLVM's passes in place of two, and no unrolling: that takes a third less time,
        and the loops that gain from unrolling are written out in `lanes`."""
        if config.OPT < 2 or not hasattr(binding, "create_pipeline_tuning_options"):
            return super()._optimize_final_module()
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization, tuning.loop_unrolling = True, False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)

    def _get_module_for_linking(self) -> Any:
        """Callers link to a twin. The cache stores this too, but needs only the exported names."""
        outline = ir.Module()
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                empty = ir.Function(outline, ir.FunctionType(ir.VoidType(), []), function.name)
                ir.IRBuilder(empty.append_basic_block()).ret_void()
        return binding.parse_assembly(str(outline))


class _Unfinished(_Library):
    """Code that can be linked into other code, but never run."""

    @property
    def codegen(self) -> Any:
        return _NoEngine(self._codegen)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a caller that is no kernel, and so expects the callees to come along."""
        module = self._final_module.clone()
        self.gather(module)
        for function in module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"
        return module

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "lcp_lowering"
    lowering_class = KernelLower


_OWN_PASSES = {
    typed_passes.NopythonTypeInference: Inference, typed_passes.NativeLowering: _Lowering,
}  # fmt: skip


class Pipeline(compiler.Compiler):
    """Compiles a function that Python calls, or, if it has no wrapper, one that kernels call."""

    def define_pipelines(self) -> Any:
        pipelines, state = super().define_pipelines(), self.state
        if Internals.usable:
            library = _Unfinished if state.flags.no_cpython_wrapper else _Whole
            state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
            constants = state.func_id.code.co_consts
            closures = any(isinstance(constant, CodeType) for constant in constants)
            needless = _NEEDLESS_PASSES | (set() if closures else {"InlineClosureLikes"})
            for pipeline in pipelines:
                pipeline.passes[:] = [
                    (_OWN_PASSES.get(step, step), purpose)
                    for step, purpose in pipeline.passes
                    if step.__name__ not in needless
                ]
                pipeline.finalize()
        return pipelines


class _Cache(caching.FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """Finished code needs Numba's runtime, but not its tables of all that it can compile."""
        if not Internals.usable:
            return super().load_overload(signature, context)
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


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
        self.every.add(self)
        self.awaits: Callable[[], None] | None = None  # another process, which is compiling it
        self._twins: dict[bool, Any] = {}  # one whose tuned compilation failed is not used again

    @property
    def _twin(self) -> Any:
        if Internals.usable not in self._twins:
            options = {**self.targetoptions, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
            twin = registry.CPUDispatcher(self.py_func, {}, options, pipeline_class=Pipeline)
            self._twins[Internals.usable] = twin
        return self._twins[Internals.usable]

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # Without `unliteral`, Numba compiles one more copy for each constant that a caller passes.
        return self._twin.get_call_template(tuple(map(types.unliteral, arguments)), keywords)

    def get_overload(self, arguments: Any) -> Any:
        return self._twin.get_overload(arguments)

    def _find_cache(self) -> bool:
        if isinstance(self._cache, caching.NullCache):  # found on first use: most never need one
            with contextlib.suppress(RuntimeError):  # no writable directory
                self._cache: Any = _Cache(self.py_func)
        return isinstance(self._cache, _Cache)

    def load(self) -> None:
        """Take what the cache holds, if nothing has been taken yet."""
        if self.overloads or not self._find_cache():
            return
        with global_compiler_lock:
            for signature, *_ in self._cache._cache_file._load_index():
                found = self._cache.load_overload(signature, self.targetctx)
                if found is not None and tuple(found.signature.args) not in self.overloads:
                    self.add_overload(found)

    def lacks_code(self) -> bool:
        """Whether it has yet to be compiled, into a cache that another process could fill."""
        self.load()
        return self._find_cache() and not self.overloads and self.awaits is None

    def compile(self, signature: Any) -> Any:
        self._find_cache()
        with global_compiler_lock, no_collection():
            if self.awaits is not None:
                self.awaits()
                self.awaits = None
            try:
                return _with_room(super().compile, signature)
            except Exception as error:
                if not Internals.usable:
                    raise
                return self._compile_as_usual(signature, error)

    def _compile_as_usual(self, signature: Any, cause: Exception) -> Any:
        """If the fault lies in the kernel, Numba's own pipeline fails too, and explains it."""
        Internals.usable = False
        try:
            entry = super().compile(signature)
        except Exception:
            Internals.usable = True
            raise
        Internals.give_up(cause)
        return entry
