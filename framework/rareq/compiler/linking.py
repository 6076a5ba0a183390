"""Methods are only ever inlined into a kernel, so only the kernel is optimised and assembled.

Left alone, numba would do both again at each level of nested calls, which takes twice as long.
"""

from typing import Any

from numba.core import codegen, compiler, compiler_machinery, typed_passes, untyped_passes

from rareq.compiler import guards, rules


class _Unassembled(codegen.JITCodeLibrary):
    """A library that keeps its code for linking, and never enters the execution engine."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return _WithoutEngine(self._codegen)


class _WithoutEngine:
    def __init__(self, real: Any) -> None:
        self._real = real

    def set_env(self, name: str, environment: Any) -> None:
        """Left to `bind_environments`, since the code has no address yet."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _InferenceWithViews(typed_passes.NopythonTypeInference):
    """Lets a method return an array without reference counting, where every array is a view."""

    _name = "rareq_type_inference"

    def run_pass(self, state: Any) -> bool:
        context = state.targetctx
        state.targetctx = context.subtarget(enable_nrt=True)
        try:
            return super().run_pass(state)
        finally:
            state.targetctx = context


class MethodPipeline(compiler.Compiler):
    """numba's usual pipeline, into an unassembled library."""

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        swap = {typed_passes.NopythonTypeInference: _InferenceWithViews}
        pipeline.passes = [(swap.get(step, step), name) for step, name in pipeline.passes]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Unassembled(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _GuardedLowering(typed_passes.NativeLowering):
    _name = "rareq_lowering"
    lowering_class = guards.GuardedLower


class GuardedPipeline(MethodPipeline):
    """The same for a user's function, which must mean what it means in Python."""

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        swap = {typed_passes.NativeLowering: _GuardedLowering}
        pipeline.passes = [(swap.get(step, step), name) for step, name in pipeline.passes]
        pipeline.add_pass_after(rules.Rewrite, untyped_passes.InlineClosureLikes)
        pipeline.add_pass_after(rules.Refuse, _InferenceWithViews)
        pipeline.finalize()
        return [pipeline]


def bind_environments(kernel: Any) -> Any:
    """Give a new kernel's methods the Python objects that they use, as `print` does."""
    for environment in kernel._find_referenced_environments():
        kernel.library.codegen.set_env(environment.env_name, environment)
    return kernel
