"""The tables by which translated code checks a pointer with a single comparison.

An entry says how many bytes from its address on are plain memory. Any other access is left to the
stepper, which assumes the worst of it. So translated code cannot read `kilo_ticks` or a message
without the simulator knowing.

Behind each table lies a random key for each address. A store adds the key times what it took from
memory to `net_change`. So stores that undo each other cancel, and others by a chance below 2^-39.
"""

from collections.abc import Iterable
from enum import IntEnum
from random import Random

import numpy as np
from numpy.typing import NDArray

from ..chip import RAM_END, RAM_START
from .code import Code
from .values import Value, narrowed, widened

MARGIN = 1024  # how far below 0 or above 0xFFFF a pointer and its displacement may come
_MOST_ROOM = 255
KEYS_AT, KEY_BYTES = 2**16 + MARGIN, 8  # from the entry of address 0
TABLE_BYTES = MARGIN + KEYS_AT + KEY_BYTES * RAM_END


class Room(IntEnum):
    """What a call may reach through pointers, beside ordinary variables."""

    ORDINARY = 0
    MESSAGE = 1
    MESSAGE_AND_SIGNAL = 2


class RoomCheck:
    """One check of a pointer. Later accesses widen it, so its span is filled in at the end."""

    def __init__(self, number: int, base: Value, span: range) -> None:
        self.base, self._span = base, span
        self.start, self.size = Value(f"<start {number}>"), Value(f"<size {number}>")

    def widen(self, span: range) -> bool:
        """Make it cover more distances from the pointer, if it can."""
        both = range(min(span.start, self._span.start), max(span.stop, self._span.stop))
        if can := len(both) <= _MOST_ROOM:
            self._span = both
        return can

    def passes(self, room: Value) -> Value:
        """Compare bytes, which the host can do without loading the entry first."""
        return widened(Value("icmp uge i8 {0}, {1}", narrowed(room, 8), narrowed(self.size, 8)))

    def filled_in(self, text: str) -> str:
        text = text.replace(self.start.template, str(self._span.start))
        return text.replace(self.size.template, str(len(self._span)))


def room_tables(code: Code) -> NDArray[np.uint8]:
    """Return a table for each `Room`, in which address 0 lies at MARGIN."""
    ticks = range(code.ticks_address, code.ticks_address + 4)
    barred = [
        (ticks, code.signal_addresses, code.message_addresses),
        (ticks, code.signal_addresses),
        (ticks,),
    ]
    tables = np.zeros((len(Room), TABLE_BYTES), np.uint8)
    for table, spans in zip(tables, barred, strict=True):
        table[MARGIN + RAM_START : MARGIN + RAM_END] = _room(spans)
    keys = np.frombuffer(Random(0).randbytes(KEY_BYTES * RAM_END), np.uint64) | np.uint64(1)
    tables[:, MARGIN + KEYS_AT :] = keys.view(np.uint8)
    return tables


def _room(barred: Iterable[range]) -> NDArray[np.int64]:
    ends = np.array(sorted({RAM_END, *(address for span in barred for address in span)}))
    addresses = np.arange(RAM_START, RAM_END)
    return np.asarray(np.minimum(ends[ends.searchsorted(addresses)] - addresses, _MOST_ROOM))
