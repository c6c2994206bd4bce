"""What is known on one way through translated code, and how it gets into the CPU record."""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field
from itertools import count

from .ir import Block
from .room import KEY_BYTES, KEYS_AT, RoomCheck
from .site import FIRST_FLAG
from .steadiness import SteadinessWriter, prefix_for
from .values import Number, Value
from .wide import Bytes, Saved, anchored, common_address, known_whole

_epochs = count(1)
_EVEN = 0x5555_5555  # of the registers


def places_in(mask: int) -> Iterator[int]:
    """Yield the registers and flags of a mask, from the lowest."""
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1


def _upper_half(word: Number) -> Number:
    return word >> 32 & 0xFFFF_FFFF


@dataclass
class Path:
    """The state of a processor, as expressions of what its record held when a function began."""

    out: SteadinessWriter
    block: Block
    room: Value  # the pointer to the CPU's table
    cycles: Number = field(default_factory=lambda: Value("%cycles"))
    fixed_cycles: int = 0  # to be added to `cycles`
    values: dict[int, Number] = field(default_factory=dict)  # of registers and flags
    unsaved: int = 0  # mask of those that differ from the CPU record
    written: int = 0  # in this function,
    resaved: int = 0  # and also stored in the record
    joined: dict[Bytes, Number] = field(default_factory=dict)
    stores: int = 0  # 0, or another number after each change of memory or the stack pointer
    pending: dict[int, tuple[Number, Number]] = field(default_factory=dict)  # see `store_later`
    checks: frozenset[RoomCheck] = frozenset()  # that it has passed
    stack_base: "Number | None" = None  # the stack pointer is this plus `stack_offset`
    safe_offsets: range = range(0)
    stack_offset: int = 0
    stack_unsaved: bool = False
    pushed: dict[int, Number] = field(default_factory=dict)  # by offset
    net_change: Number = 0  # yet to be added to the report
    # The label at which the stepper takes over from an earlier instruction. That needs no code of
    # its own for each check, and holds until something is written that running again would read.
    restart: str | None = None

    def fork(self, block: Block) -> "Path":
        other = copy(self)
        other.block, other.values, other.pushed = block, dict(self.values), dict(self.pushed)
        other.joined, other.pending = dict(self.joined), dict(self.pending)
        return other

    def total_cycles(self) -> Number:
        return self.cycles + self.fixed_cycles

    def stack_pointer(self) -> Number:
        if self.stack_base is None:
            self.stack_base = self.out.get("sp")
        return self.stack_base + self.stack_offset

    def note_store(self) -> None:
        self.stores = next(_epochs)

    # Registers

    def read(self, place: int, slope: int = 0) -> Number:
        if place not in self.values:
            byte = self.out.get("registers", place, prefix=prefix_for(slope))  # flags follow them
            self.values[place] = byte if slope else Saved(byte, place)
        return self.values[place]

    def whole(self, parts: Bytes) -> "Number | None":
        """Return the number that bytes make up, if it can be had without joining them."""
        if parts not in self.joined and len(parts) in (2, 4, 8):
            if (address := common_address(parts, self.stores)) is not None:
                self.joined[parts] = self.out.get_memory(address, len(parts))
            elif len(parts) == 2 and (place := self._saved_pair(parts)) is not None:
                self.joined[parts] = self.out.get("registers", place, 2)
        return self.joined.get(parts, known_whole(parts))

    def _saved_pair(self, parts: Bytes) -> int | None:
        low, high = parts
        is_pair = isinstance(low, Saved) and isinstance(high, Saved) and high.place == low.place + 1
        if (
            isinstance(low, Saved)
            and is_pair
            and not (self.resaved >> low.place & 3 or low.place & 1)
        ):
            return low.place
        return None

    def join(self, parts: Bytes) -> Number:
        whole = parts[0] if len(parts) == 1 else self.whole(parts)
        if whole is None:
            half = 1 << (len(parts) - 1).bit_length() - 1
            whole = self.join(parts[:half]) + (self.join(parts[half:]) << 8 * half)
            self.joined[parts] = whole
        return whole

    def save(self, live: int) -> None:
        """Bring the live registers and flags and the stack pointer of the CPU record up to date."""
        self.save_registers(live)
        self.flush_stores()
        if self.stack_unsaved:
            self.out.put("sp", self.stack_pointer())
            self.stack_unsaved, self.restart = False, None

    def save_registers(self, mask: int) -> None:
        due, writes = self.unsaved & mask, []
        # Later code loads pairs, and would stall on a pair that was stored as two bytes.
        due |= mask & ((due & _EVEN) << 1 | due >> 1 & _EVEN)
        self.unsaved &= ~mask
        remaining = due
        while remaining:
            first = next(places_in(remaining))
            value, size = self._widest(first, remaining)
            writes.append((value, first, size))
            remaining &= -1 << first + size
        self.resaved |= due
        self.restart = None if due else self.restart
        with self.out.unwatched():  # What they hold is accounted for in `hand_over`.
            for write in writes:
                self.out.put("registers", *write)

    def _widest(self, first: int, due: int) -> tuple[Number, int]:
        for size in (4, 2):
            if first % 2 == 0 and first + size <= FIRST_FLAG and ~due >> first & 2**size - 1 == 0:
                parts = tuple(self.read(first + byte) for byte in range(size))
                if size == 2 or self.whole(parts) is not None:
                    return self.join(parts), size
        return self.values[first], 1

    def forget_registers(self, mask: int) -> None:
        """Note that some registers have been written straight into the CPU record."""
        for place in places_in(mask):
            self.values.pop(place, None)
        self.unsaved &= ~mask
        self.written, self.resaved = self.written | mask, self.resaved | mask

    def hand_over(self, live: int, live_without_results: int, slopes: Mapping[int, int]) -> None:
        """Before leaving, report what happened on this way. Later code assumes these `slopes`."""
        for place in {*self.values, *slopes}:
            value = self.values.get(place, 0)
            if live_without_results >> place & 1:
                self.out.depend_on(value, slope=slopes.get(place, 0))
            elif live >> place & 1 and self.out.varies(value):
                self.out.put("result_varies", 1)
        self.flush_changes()

    # Memory

    def store_later(self, address: Number, value: Number) -> None:
        """Gather stores to neighbouring bytes, so that they can be made as one."""
        base, distance = anchored(address)
        if self.pending:
            pending_base = anchored(next(iter(self.pending.values()))[0])[0]
            is_next = distance - 1 in self.pending or distance + 1 in self.pending
            if pending_base is not base or distance in self.pending or not is_next:
                self.flush_stores()
        self.pending[distance] = address, value

    def flush_stores(self) -> None:
        if not self.pending:
            return
        run = [self.pending[distance] for distance in sorted(self.pending)]
        self.pending, writes = {}, []
        while run:
            value, size = self._widest_store(tuple(value for _, value in run[:8]))
            writes.append((run[0][0], value, size))
            run = run[size:]
        for address, value, size in writes:
            old = self.out.get("memory", address, size)
            self._note_difference(address, 0, old - value)
            if size > 4:  # Too few bits of the upper half would count.
                self._note_difference(address, 4, _upper_half(old) - _upper_half(value))
            self.out.put("memory", value, address, size)
        self.note_store()
        self.restart = None

    def _widest_store(self, parts: Bytes) -> tuple[Number, int]:
        for size in (8, 4, 2):
            is_constant = all(isinstance(part, int) for part in parts[:size])
            if size <= len(parts) and (is_constant or self.whole(parts[:size]) is not None):
                return self.join(parts[:size]), size
        return parts[0], 1

    def _note_difference(self, address: Number, byte: int, difference: Number) -> None:
        base, distance = anchored(address)
        at = (base * KEY_BYTES if base else 0) + (KEYS_AT + (distance + byte) * KEY_BYTES)
        self.net_change = difference * self.out.constant(self.room, at) + self.net_change
        self.out.name(self.net_change)  # now, so that its operands need not be kept

    def flush_changes(self) -> None:
        """Do so before ways part or meet."""
        self.flush_stores()
        if self.net_change != 0:
            with self.out.unwatched():  # Each value in it was stored, and accounted for there.
                self.out.put("changes", self.out.get("changes") | self.net_change)
                self.out.put("net_change", self.out.get("net_change") + self.net_change)
            self.net_change = 0
