"""Where a load or a store will go, before it is carried out."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

from .code import Code

_POINTERS = {"X": 26, "Y": 28, "Z": 30}
_NAME = re.compile(r"(LD|ST)(?:S|D? (-?)([XYZ])\+?)")


class MemoryAccess(NamedTuple):
    writes: bool
    register: int
    """The one that is loaded or stored."""
    pointer: int
    """The first of two registers to which `offset` is added, or 0."""
    offset: int

    def address(self, registers: Any) -> int:
        low, high = (
            (registers[self.pointer], registers[self.pointer + 1]) if self.pointer else (0, 0)
        )
        return ((int(high) << 8 | int(low)) + self.offset) & 0xFFFF


def access_at(code: Code, pc: int) -> MemoryAccess | None:
    """Pushes, pops and accesses of I/O registers by their own instructions do not count."""
    decoded = code.decode_flash(pc)
    if not decoded or not (name := _NAME.fullmatch(decoded[0].name)):
        return None
    operands = cast(dict[str, int], decoded[1])
    offset = operands.get("k", operands.get("q", 0)) - bool(name[2])
    register = operands.get("r", operands.get("d", 0))
    return MemoryAccess(name[1] == "ST", register, _POINTERS.get(name[3], 0), offset)


def accesses_in(code: Code, pc: int, end_pc: int) -> Iterator[tuple[int, MemoryAccess]]:
    while pc < end_pc:
        if access := access_at(code, pc):
            yield pc, access
        pc += code.words_at(pc)
