"""Find instructions in a firmware, and the user's lines behind a program counter or a stack."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import cache, cached_property, lru_cache
from itertools import groupby
from typing import NamedTuple, cast

from .avr.emitter import PC_MASK
from .avr.state import IO_START, SIMULATOR_PC
from .chip import RAM_START
from .image import Firmware, SourceLine
from .library import is_library_file
from .translation import machine_code

_IO_WRITES = ("OUT", "SBI", "CBI")
_IO_READS = ("IN", "SBIS", "SBIC")
_POINTERS = {"X": 26, "Y": 28, "Z": 30}
_THROUGH_POINTER = ("LD X", "LDD Y", "LDD Z", "ST X", "STD Y", "STD Z")
_ANYWHERE = -1
_FIRST_FAR_REGISTER = 0x60  # IN and OUT reach those before it
_MOST_FRAMES = 12


class Access(NamedTuple):
    """An instruction whose address in the data space can be read off the code."""

    pc: int
    address: int
    writes: bool
    register: int
    """The one that LDS, STS or an access through a pointer loads or stores."""
    pointer: int = 0
    """If not 0, the address is a guess: the true one is in these registers, plus `offset`."""
    offset: int = 0


class SourceMap:
    """Every `pc` here counts words of flash."""

    def __init__(self, firmware: Firmware) -> None:
        self.firmware = firmware
        self.code = machine_code(firmware)
        self.starts = sorted(self.code.functions)
        self.own_line = cache(self._own_line)
        self._jumps_from = cache(self._find_jumps)

    def entry(self, function: str) -> int:
        """Return a function's first pc, or 0 if the program does not have it."""
        return self.firmware.code_symbols.get(self.firmware.library_name(function), 0) // 2

    def function_name(self, pc: int) -> str:
        around = [f.name for f in self.firmware.functions if f.start <= 2 * pc < f.end]
        return around[-1].partition(".")[0] if around else ""

    def _instructions(self, pc: int, end_pc: int) -> Iterator[tuple[int, str, dict[str, int]]]:
        while pc < end_pc:
            if decoded := self.code.decode(pc):
                yield pc, decoded[0].name, cast(dict[str, int], decoded[1])
            pc += self.code.words_at(pc)

    @cached_property
    def accesses(self) -> list[Access]:
        spans = {(function.start // 2, function.end // 2) for function in self.firmware.functions}
        return sorted({access for span in spans for access in self._accesses_in(*span)})

    def _accesses_in(self, start: int, end: int) -> Iterator[Access]:
        instructions = list(self._instructions(start, end))
        # The compiler keeps the address of an I/O register in a pointer if it is used often.
        constants = {(o["d"], o["k"]) for _, name, o in instructions if name == "LDI"}
        for pc, name, operands in instructions:
            register = operands.get("r", operands.get("d", 0))
            if name in ("LDS", "STS"):
                yield Access(pc, operands["k"], name == "STS", register)
            elif name in _IO_READS + _IO_WRITES:
                yield Access(pc, operands["a"] + IO_START, name in _IO_WRITES, register)
            elif name in _THROUGH_POINTER and (_POINTERS[name[-1]] + 1, 0) in constants:
                pointer, offset = _POINTERS[name[-1]], operands.get("q", 0)
                for low in (value for at, value in constants if at == pointer):
                    if low >= _FIRST_FAR_REGISTER:
                        yield Access(pc, low + offset, name[0] == "S", register, pointer, offset)

    def calls_of(self, function: str) -> list[int]:
        """Return the pcs of the calls of a function, and of the jumps to it."""
        spans = {(function.start // 2, function.end // 2) for function in self.firmware.functions}
        return [
            pc
            for span in spans
            for pc, name, operands in self._instructions(*span)
            if name in ("CALL", "JMP") and operands["k"] == self.entry(function) > 0
        ]

    def io_accesses(self) -> list[Access]:
        return [access for access in self.accesses if access.address < RAM_START]

    def is_in_countdown(self, pc: int) -> bool:
        """Recognise the loop of `_delay_ms`, which translated code passes at no cost."""
        for at, name, operands in self._instructions(pc, pc + 5):
            if name == "BRBC":
                rounds = self._instructions(at + 1 + operands["k"], at)
                return operands["k"] < 0 and all(r[1][:2] in ("SB", "SU", "DE") for r in rounds)
        return False

    # Lines

    def _own_line(self, pc: int) -> SourceLine | None:
        """Return the user's line for an instruction, or None if it lies in a library."""
        start = self._function_start(pc)
        # Code that was inlined from a library's header belongs to the last of the user's lines.
        for earlier in range(pc, max(start, pc - 64) - 1, -1):
            line = self.firmware.source_line(2 * earlier)
            if line is None or not is_library_file(line.file):
                return line
        return None

    def place(self, pcs: Sequence[int]) -> SourceLine:
        """Return the innermost of the user's lines in a call stack."""
        if line := next(filter(None, map(self.own_line, pcs)), None):
            return line
        files = self.firmware.input_files
        name = self.function_name(pcs[0]) if pcs else ""
        return SourceLine(str(files[0]) if files else self.firmware.name, 0, name)

    def describe(self, pcs: Sequence[int]) -> tuple[str, ...]:
        """Spell a call stack, with a recursion as one entry."""
        frames = []
        for pc, repeats in groupby(pcs):
            name, count = self.function_name(pc), len(list(repeats))
            bare = f"{name}()" if name else f"flash address 0x{2 * pc:04X}"
            frames.append(f"{self.own_line(pc) or bare}" + f" ({count} times)" * (count > 1))
        if len(frames) > _MOST_FRAMES:
            frames[_MOST_FRAMES - 3 : -2] = [f"... {len(frames) - _MOST_FRAMES + 1} more"]
        return tuple(frames)

    # Stacks

    def unwind(self, pc: int, stack: bytes, routine_pc: int = 0, came_from: int = 0) -> list[int]:
        """Return `pc`, and the calls that led there, from the bytes above the stack pointer.

        Frames are not linked on the AVR. A word counts as a return address if it follows a call
        that can have led to the frame before it. `routine_pc` is the function that the simulator
        called, and `came_from` a jump that was taken lately.
        """
        pcs, at = [pc], 0
        while at + 1 < len(stack):
            word = stack[at] << 8 | stack[at + 1]
            if SIMULATOR_PC <= word <= SIMULATOR_PC + 1:
                break
            if (call := self.call_before(word)) and self._may_lead_to(call[1], pcs[-1]):
                pcs += [*self._last_call(call[1], pcs[-1], came_from), call[0]]
                at += 1
            at += 1
        return pcs + self._last_call(routine_pc, pcs[-1], came_from)

    def _last_call(self, target: int, pc: int, came_from: int) -> list[int]:
        """If the function `target` reached `pc` by a jump, return the frame that this left out."""
        if target <= 0 or not self.own_line(target):
            return []
        start = self._function_start(target)
        if start == self._function_start(pc):
            return []
        jumps = [at for at, to in self._jumps_from(start).items() if self._reaches(to, pc)]
        if came_from in jumps:
            return [came_from]
        return jumps[:1] if len(set(map(self.own_line, jumps))) <= 1 else [target]

    def call_before(self, return_pc: int) -> tuple[int, int] | None:
        """Return the pc and the target of the call that returns to `return_pc`, if there is one."""
        if not 2 < return_pc < self.code.end_pc:
            return None
        for words in (2, 1):
            for pc, name, operands in self._instructions(return_pc - words, return_pc - words + 1):
                if (name, words) == ("CALL", 2):
                    return pc, operands["k"] & PC_MASK
                if (name, words) == ("RCALL", 1) and operands["k"]:  # 0 only makes room
                    return pc, (return_pc + operands["k"]) & PC_MASK
                if (name, words) == ("ICALL", 1):
                    return pc, _ANYWHERE
        return None

    def _function_start(self, pc: int) -> int:
        index = bisect_right(self.starts, pc)
        return self.starts[index - 1] if index else 0

    def _may_lead_to(self, target: int, pc: int) -> bool:
        if target == _ANYWHERE or pc >= self.code.end_pc:
            return True
        # Libraries in assembly jump about and share their ends.
        if self.own_line(pc) is None and self.own_line(target) is None:
            return True
        return self._reaches(target, pc)

    def _reaches(self, target: int, pc: int) -> bool:
        waiting, seen = {self._function_start(target)}, set()
        while waiting:
            seen |= waiting
            waiting = {to for start in waiting for to in self._jumps_from(start).values()} - seen
        return self._function_start(pc) in seen

    def _find_jumps(self, start: int) -> dict[int, int]:
        """Map a function's jumps to the other functions that they enter, as a last call does."""
        index = bisect_right(self.starts, start)
        end_pc = self.starts[index] if index < len(self.starts) else start
        jumps = {
            pc: self._function_start(operands["k"] + (pc + 1) * (name == "RJMP"))
            for pc, name, operands in self._instructions(start, end_pc)
            if name in ("JMP", "RJMP")
        }
        return {pc: to for pc, to in jumps.items() if to != start}


@lru_cache(maxsize=16)
def source_map(firmware: Firmware) -> SourceMap:
    """Return the one map of a firmware, which remembers what it has looked up."""
    return SourceMap(firmware)


def source_maps(images: Sequence[Firmware | None]) -> list[SourceMap | None]:
    """Groups with the same program share a map."""
    same = {image.sha256: image for image in images if image}
    return [source_map(same[image.sha256]) if image else None for image in images]
