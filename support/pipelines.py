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


def _lowering_pass(attributes: tuple[str, ...]) -> Any:
    class Lower(lowering.Lower):  # type: ignore[misc]
        def setup_function(self, description: Any) -> None:
            super().setup_function(description)
            for attribute in attributes:
                self.function.attributes.add(attribute)

    class Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
        _name = "_".join(("kilotwin_lowering", *attributes))
        lowering_class = Lower

    return compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)(Lowering)


def part_compiler(*attributes: str) -> type:
    """Return a pipeline for parts that have some LLVM attributes.

    numba's own option for inlining would not do: it compiles a function anew for each set of
    options that its callers have.
    """
    lowering_pass = _lowering_pass(attributes)

    class PartCompiler(compiler.CompilerBase):  # type: ignore[misc]
        def define_pipelines(self) -> list[Any]:
            self.state.library = _PartLibrary(self.state.targetctx.codegen(), "part")
            pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            pipeline.passes = [
                (lowering_pass if step is typed_passes.NativeLowering else step, description)
                for step, description in pipeline.passes
            ]
            pipeline.finalize()
            return [pipeline]

    return PartCompiler
