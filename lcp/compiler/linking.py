"""A pipeline that spends less time in Numba's compiler.

Left alone, Numba optimizes every function together with all that it calls, turns that into
machine code and wraps it for Python, so a call tree of depth d is compiled d times over. Here
other kernels call a twin that is only translated, and the kernel that Python calls is optimized
once, as a whole.
"""

from types import CodeType
from typing import Any

from llvmlite import binding, ir
from numba.core import codegen, compiler, config, typed_passes
from numba.core.compiler_machinery import register_pass

from lcp.compiler.lowering import KernelLower

# Passes for what loops over arrays never use: `with`, literal types, fusion of NumPy expressions.
_NEEDLESS_PASSES = {
    "WithLifting", "MakeFunctionToJitFunction", "InlineInlinables", "FindLiterallyCalls",
    "LiteralUnroll", "LiteralPropagationSubPipelinePass", "DumpParforDiagnostics",
    "RewriteSemanticConstants", "DeadBranchPrune", "RewriteDynamicRaises", "NopythonRewrites",
    "InlineOverloads",
}  # fmt: skip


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


class Pipeline(compiler.Compiler):
    """Compiles a function that Python calls, or, if it has no wrapper, one that kernels call."""

    def define_pipelines(self) -> Any:
        pipelines, state = super().define_pipelines(), self.state
        library = _Unfinished if state.flags.no_cpython_wrapper else _Whole
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        closures = any(isinstance(constant, CodeType) for constant in state.func_id.code.co_consts)
        needless = _NEEDLESS_PASSES | (set() if closures else {"InlineClosureLikes"})
        for pipeline in pipelines:
            pipeline.passes[:] = [
                (_Lowering if step is typed_passes.NativeLowering else step, purpose)
                for step, purpose in pipeline.passes
                if step.__name__ not in needless
            ]
            pipeline.finalize()
        return pipelines
