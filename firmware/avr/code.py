"""The machine code to translate, and what is known about it beforehand."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..chip import RAM_START
from .instructions import Instruction, decode
from .state import SIMULATOR_PC
from .values import Number


@dataclass(frozen=True)
class Code:
    """A flash image with hints. A missing hint costs speed, but never changes a result."""

    flash: bytes
    end_pc: int
    entries: frozenset[int]  # where the simulator starts it
    functions: frozenset[int] = frozenset()  # their starts; see liveness.py for the promise
    compiled_functions: frozenset[int] = frozenset()  # those that are known to come from C,
    void_functions: frozenset[int] = frozenset()  # and of those the ones without a result
    case_labels: frozenset[int] = frozenset()  # the targets of jump tables that precede all code
    table_jump_pc: int = 0  # libgcc's routine; newer compilers put the table behind a jump to it
    stored_words: frozenset[int] = frozenset()  # in initialised data; some are function pointers
    heap_start: int = RAM_START
    heap_end_address: int = 0
    ticks_address: int = 0  # of `kilo_ticks`
    message_addresses: range = range(0)  # where the simulator puts an arriving message,
    signal_addresses: range = range(0)  # and its strength
    # Rows that stand for a whole function or loop. The stepper runs the code itself in place of
    # those that are `shortcuts`, and gets the same result in the same cycles.
    replacements: Mapping[int, Instruction] = field(default_factory=dict)
    shortcuts: frozenset[int] = frozenset()
    # These two say where interrupts are taken, and so are no mere hints. See survey.py.
    atomic: frozenset[int] = frozenset()  # functions that have no poll inside,
    unpolled: frozenset[int] = frozenset()  # and those that have none behind a call of them
    memoised: Mapping[int, int] = field(default_factory=dict)  # functions of 1 or 2 floats
    modf_pc: int = 0  # which some of those call, to write into their own frame
    inlines: bool = True  # whether translated code may leave out calls

    def word(self, pc: int) -> int:
        """Return a word of flash, which reads as all ones where it is erased."""
        return int.from_bytes(self.flash[2 * pc : 2 * pc + 2].ljust(2, b"\xff"), "little")

    def words_at(self, pc: int) -> int:
        instruction = decode(self.word(pc))
        return instruction.words if instruction else 1

    def decode(self, pc: int) -> tuple[Instruction, dict[str, Number]] | None:
        """Return the instruction at `pc` with its operands, or None if running it is a fault."""
        if pc in self.replacements:
            return self.replacements[pc], {}
        return self.decode_flash(pc)

    def decode_flash(self, pc: int) -> tuple[Instruction, dict[str, Number]] | None:
        """`decode`, without regard to replacements."""
        is_code = 0 < pc < self.end_pc and pc != SIMULATOR_PC
        instruction = decode(self.word(pc)) if is_code else None
        if instruction is None:
            return None
        return instruction, instruction.operands(self.word(pc), self.word(pc + 1))
