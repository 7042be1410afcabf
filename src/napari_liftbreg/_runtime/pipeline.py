"""Numba's compiler without the work that kernels have no use for.

This leans on Numba's internals. Where a release changes them, only the saving is lost.
"""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import llvmlite.binding as llvm
from numba.core import config, ir, types
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typed_passes import NativeLowering
from numba.core.untyped_passes import IRProcessing

from .lowering import BUILTINS, LeanLower

shortcuts_failed = threading.Event()  # Numba's own pipeline is used from then on

_WRAPPER = "_ZN7cpython"  # unpacks the arguments, once for each launch
_HAS_PASS_BUILDER = llvm.llvm_version_info >= (20,)  # from Numba 0.62 on
# Kernels have no `with`, closures, `raise`, `literally`, expressions on whole arrays,
# or references to count.
_UNUSED_PASSES = {
    "WithLifting",
    "InlineClosureLikes",
    "RewriteDynamicRaises",
    "MakeFunctionToJitFunction",
    "InlineInlinables",
    "FindLiterallyCalls",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
    "InlineOverloads",
    "NopythonRewrites",
    "IRLegalization",
    "AnnotateTypes",
    "NoPythonSupportedFeatureValidation",
}


@register_pass(mutates_CFG=False, analysis_only=False)
class _ReplaceBuiltins(FunctionPass):
    _name = "liftbreg_builtins"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for line in block.find_insts(ir.Assign):
                if isinstance(line.value, ir.Global) and line.value.name in BUILTINS:
                    line.value.value = BUILTINS[line.value.name]
        return True


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "liftbreg_lowering"
    lowering_class = LeanLower


_REPLACED = {IRProcessing: (IRProcessing, _ReplaceBuiltins), NativeLowering: (_Lowering,)}


def _pass_builder(codegen: Any) -> Any:
    """Unrolling takes long, and the hot loops are wide already."""
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_unrolling = options.loop_interleaving = options.slp_vectorization = False
    options.loop_vectorization = bool(config.LOOP_VECTORIZE)
    return llvm.create_pass_builder(codegen._tm, options)


def _sparing_the_wrapper(add_module: Callable[[Any], None], module: Any) -> None:
    for function in module.functions:
        if function.name.startswith(_WRAPPER):
            function.attributes.update(("noinline", "optnone"))
    add_module(module)


def _tidy(codegen: Any, module: Any) -> None:
    """Shrink a function before it is copied into its callers."""
    module.data_layout = str(codegen.target_data)
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.add_instruction_combine_pass()
    passes.run(module, _pass_builder(codegen))


def _optimise(codegen: Any, module: Any) -> None:
    builder = _pass_builder(codegen)
    builder.getModulePassManager().run(module, builder)


class _Typing:
    """Numba's typing context, which remembers what an operator or a function returned."""

    _known: ClassVar[dict[tuple[Any, ...], Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, keywords: Any) -> Any:
        if keywords or not isinstance(function, types.Function):
            return self._context.resolve_function_type(function, args, keywords)
        key = function, *args
        if self._known.get(key) is None:
            self._known[key] = self._context.resolve_function_type(function, args, keywords)
        return self._known[key]


class KernelCompiler(Compiler):
    """Optimises once, when all routines are linked in."""

    def _adapt(self, library: Any) -> None:
        library.enable_object_caching()
        library.add_ir_module = partial(_sparing_the_wrapper, library.add_ir_module)
        if _HAS_PASS_BUILDER:
            codegen = library.codegen
            library._optimize_functions = lambda module: _tidy(codegen, module)
            library._optimize_final_module = lambda: _optimise(codegen, library._final_module)

    def define_pipelines(self) -> Any:
        if shortcuts_failed.is_set():
            return super().define_pipelines()
        state = self.state
        state.typingctx = _Typing(state.typingctx)
        state.library = state.targetctx.codegen().create_library(state.func_id.func_qualname)
        self._adapt(state.library)
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (new, purpose)
            for one, purpose in pipeline.passes
            if one.__name__ not in _UNUSED_PASSES
            for new in _REPLACED.get(one, (one,))
        ]
        pipeline.finalize()
        return [pipeline]


def _no_machine_code(library: Any, *_: Any) -> Any:
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    return object().__dir__  # Numba knows the routine by this, which must be a built-in


class RoutineCompiler(KernelCompiler):
    """Stops at LLVM's code, since a routine only ever runs as a part of a kernel."""

    def _adapt(self, library: Any) -> None:
        super()._adapt(library)
        library._optimize_final_module = lambda: None
        self.state.targetctx = self.state.targetctx.subtarget()
        self.state.targetctx.get_executable = _no_machine_code
