"""numba pipelines for functions that are only ever parts of other compiled functions.

numba optimises every function and makes machine code of it, and does both again within each caller.
For the engine's many small functions that would be half of all compile time.
"""

from typing import Any

from llvmlite import ir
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


def _drop_needless_zeros(function: ir.Function) -> None:
    """numba zeroes the places for a call's result and error, even if the call is not made."""
    calls = (i for b in function.blocks for i in b.instructions if isinstance(i, ir.CallInstr))
    results = {id(place) for call in calls if _is_numba_call(call) for place in call.args[:2]}
    entry = function.entry_basic_block
    entry.instructions[:] = [
        i for i in entry.instructions if not (_is_zeroing(i) and id(i.operands[1]) in results)
    ]


def _is_numba_call(call: ir.CallInstr) -> bool:
    return isinstance(call.callee, ir.Function) and call.callee.name.startswith("_Z")


def _is_zeroing(instruction: ir.Instruction) -> bool:
    value = instruction.operands[0] if isinstance(instruction, ir.StoreInstr) else None
    return isinstance(value, ir.Constant) and value.constant is None


def _narrow_attributes(host: Any) -> list[str]:
    """Keep LLVM from using wide vector registers of its own accord, as for copying.

    It would then clear them before each call, which costs as much as a short pass of loop().
    """
    features = host.magic_tuple()[2]
    if "+avx" not in features:
        return []
    return ['"prefer-vector-width"="128"', f'"target-features"="{features},-allow-light-256-bit"']


def _lowering_pass(attributes: tuple[str, ...], is_wide: bool) -> Any:
    class Lower(lowering.Lower):  # type: ignore[misc]
        def setup_function(self, description: Any) -> None:
            super().setup_function(description)
            narrow = [] if is_wide else _narrow_attributes(self.context.codegen())
            for attribute in (*attributes, *narrow):
                set.add(self.function.attributes, attribute)  # llvmlite knows only some of them

        def post_lower(self) -> None:
            super().post_lower()
            _drop_needless_zeros(self.function)

    class Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
        _name = "_".join(("kilotwin_lowering", *attributes, str(is_wide)))
        lowering_class = Lower

    return compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)(Lowering)


def part_compiler(*attributes: str, is_wide: bool = False) -> type:
    """Return a pipeline for parts that have some LLVM attributes.

    numba's own option for inlining would not do: it compiles a function anew for each set of
    options that its callers have.
    """
    lowering_pass = _lowering_pass(attributes, is_wide)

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
