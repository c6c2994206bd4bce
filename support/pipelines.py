"""numba pipelines for functions that are only ever parts of other compiled functions.

numba optimises every function and makes machine code of it, and does both again within each caller.
For the engine's many small functions that would be half of all compile time.
"""

from typing import Any

from numba.core import codegen, compiler, compiler_machinery, lowering, typed_passes


class _CodegenOfParts:
    """A part has no machine code, and so no address at which to store its environment."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _PartLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """IR that waits to be linked into its callers."""

    @property
    def codegen(self) -> Any:
        return _CodegenOfParts(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class PartCompiler(compiler.CompilerBase):  # type: ignore[misc]
    lowering_pass = typed_passes.NativeLowering

    def define_pipelines(self) -> list[Any]:
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), "part")
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (self.lowering_pass if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


class _OutOfLine(lowering.Lower):  # type: ignore[misc]
    attributes: tuple[str, ...] = ("noinline",)

    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        for attribute in self.attributes:
            self.function.attributes.add(attribute)


class _Cold(_OutOfLine):
    attributes = ("noinline", "cold", "optsize")


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _OutOfLineLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "kilotwin_out_of_line_lowering"
    lowering_class = _OutOfLine


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _ColdLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "kilotwin_cold_lowering"
    lowering_class = _Cold


class OutOfLinePartCompiler(PartCompiler):
    """numba has an option to force inlining, but none to forbid it."""

    lowering_pass = _OutOfLineLowering


class ColdPartCompiler(PartCompiler):
    lowering_pass = _ColdLowering
