"""What an instruction does to registers, memory and the stack in translated code."""

from typing import cast

from ..chip import RAM_END, RAM_START
from ..peripherals import QUIET_READS, QUIET_REWRITES, QUIET_WRITES, UDR0
from .emitter import PC_MASK, Emitter
from .ir import Odds
from .path import Path
from .room import RoomCheck
from .site import FIRST_FLAG
from .state import (
    CHARACTER_CYCLES,
    LONGEST_SERIAL_ENTRY,
    PROGRAM,
    SERIAL_BYTES,
    STACK_HIGH,
    STACK_LOW,
    STACK_REACH,
    STATUS,
    I,
    Stop,
)
from .steadiness import TICKS_BYTES, SteadinessWriter
from .survey import Survey
from .values import Number, Value, equal, less, maximum, swapped, within
from .wide import Bytes, Displaced, Loaded, base_and_distance

_UP, _UP_AND_DOWN = range(STACK_REACH), range(-STACK_REACH, STACK_REACH)
_NEWLINE = 10
ZERO_REGISTER = 1


class HandOverError(Exception):
    """This instruction always needs the stepper."""


class NativeEmitter(Emitter):
    """Emits one instruction after another into `path`. blocks.py decides which."""

    def __init__(self, survey: Survey, name: str) -> None:
        self.survey, self.code = survey, survey.code
        self.out = SteadinessWriter(name, self.code.ticks_address)
        self.path = Path(self.out, self.out.block, self.out.get_pointer("room"))
        self.pc = 0  # where the stepper would start afresh
        self.checks: list[RoomCheck] = []
        self.is_last_resort = False  # a replacement is running, which the stepper cannot do
        self.is_call_left_out = False
        self.began_with_zero = False  # in ZERO_REGISTER
        # Where the instruction leads.
        self.target: Number = 0
        self.taken: tuple[Number, int, int] | None = None
        self.reason: int | None = None

    # Registers and flags

    def register(self, index: Number) -> Number:
        return self.path.read(cast(int, index))

    def set_register(self, index: Number, value: Number) -> None:
        place = cast(int, index)
        self.path.values[place] = value
        self.path.unsaved |= 1 << place
        self.path.written |= 1 << place
        if place == ZERO_REGISTER and value == 0 and self.began_with_zero:
            self.path.unsaved &= ~(1 << place) | self.path.resaved

    def flag(self, index: Number) -> Number:
        return self.register(index + FIRST_FLAG)

    def set_flag(self, index: Number, value: Number) -> None:
        self.set_register(index + FIRST_FLAG, value)
        if index == I and value != 0:
            self.out.note_interrupt_flag(value, self.path.total_cycles())

    def join(self, parts: Bytes) -> Number:
        return self.path.join(parts)

    # Memory

    def require(self, condition: Number) -> None:
        if condition == 0:
            raise HandOverError
        if condition == 1:
            return
        self.out.branch_to(self.path.restart or self.mark_restart(), condition ^ 1, Odds.RARELY)

    def mark_restart(self) -> str:
        """Let checks that fail from here on hand over at this instruction. Return their label."""
        block = self.out.new_block(dict(self.out.block.names))
        self.path.restart = label = block.label
        with self.out.within(block):
            self.hand_to_stepper(self.path.fork(block))
        return label

    def hand_to_stepper(self, path: Path) -> None:
        """The stepper assumes the worst of changes and ticks, so they need no report."""
        path.save(self.survey.live.before(self.pc))
        self.out.continue_in_stepper(self.pc, path.total_cycles())

    def displaced(self, pointer: Number, distance: Number) -> Number:
        # An address that wraps round lies outside the RAM either way, so the stepper gets it.
        if isinstance(pointer, Value):
            base, added = base_and_distance(pointer)
            return Displaced(base, added + cast(int, distance))
        return super().displaced(pointer, distance)

    def require_room(self, address: Number, size: int) -> None:
        if not isinstance(address, Displaced):
            for at in range(cast(int, address), cast(int, address) + size):
                self._note_named_access(at)
            return
        if self.is_last_resort:
            self._assume_the_worst_of(address, size)
            return
        base, span = address.base, range(address.distance, address.distance + size)
        passed = (
            check for check in self.checks if check.base is base and check in self.path.checks
        )
        if not any(check.widen(span) for check in passed):
            self.checks.append(check := RoomCheck(len(self.checks), base, span))
            self.require(check.passes(self.out.load(self.path.room, base + check.start, 1)))
            self.path.checks |= {check}

    def _assume_the_worst_of(self, address: Number, size: int) -> None:
        with self.out.when(within(address, RAM_START, RAM_END - size + 1) ^ 1, rarely=True):
            self.path.fork(self.out.block).save(self.survey.live.before(self.pc))
            self.out.put("address", address)
            self.out.put("previous_pc", self.pc)
            self.out.stop(Stop.BAD_ACCESS, self.pc, self.path.total_cycles())
        self.out.note_unsteady()
        self.out.put("minds_messages", 1)

    def _note_named_access(self, address: int) -> None:
        self.require(within(address, RAM_START, RAM_END))
        if address in self.code.message_addresses or address in self.code.signal_addresses:
            self.out.put("minds_messages", 1)

    def load(self, address: Number) -> Number:
        if address == STATUS:
            return self.status()
        if address in (STACK_LOW, STACK_HIGH):
            return self.path.stack_pointer() >> 8 * (address == STACK_HIGH) & 0xFF
        self.path.flush_stores()
        if address not in QUIET_READS:
            self.require_room(address, 1)
        return Loaded(self.out.get_memory(address), address, self.path.stores)

    def store(self, address: Number, value: Number) -> None:
        if address == STATUS:
            self.set_status(value)
        elif address in (STACK_LOW, STACK_HIGH):
            self._write_stack_pointer(address == STACK_HIGH, value)
        elif address in QUIET_REWRITES:
            self.require(equal(self.out.get("memory", address), value))
        elif address == UDR0 and self.survey.sites[self.pc].instruction.name == "STS":
            self._print(value)
        else:
            if address not in QUIET_WRITES:
                self.require_room(address, 1)
            if isinstance(address, int) and 0 <= address - self.code.ticks_address < TICKS_BYTES:
                self.out.note_unsteady()
            self.path.store_later(address, value)
            if less(address, self.code.heap_start) != 1:
                self.path.pushed.clear()

    def _print(self, character: Number) -> None:
        """Do what agents/hardware.py does for the stepper, while the buffer has room."""
        out, path = self.out, self.path
        length = out.get("serial_length")
        self.require(less(length, SERIAL_BYTES - 2 * LONGEST_SERIAL_ENTRY))
        own_cycles = self.survey.sites[self.pc].instruction.cycles
        now = path.total_cycles() + own_cycles
        out.put("memory", character, UDR0)
        out.put("serial", character, length)
        out.put("serial", now, length + 1, size=8)
        out.put("serial_length", length + 1 + 8 * equal(character, _NEWLINE))
        start = maximum(out.get("serial_busy_until_cycle"), now)
        out.put("serial_busy_until_cycle", start + CHARACTER_CYCLES)
        for flag in ("waited", "had_effects", "changes"):
            out.put(flag, 1)
        path.cycles, path.fixed_cycles = start, -own_cycles
        path.restart = None
        path.note_store()

    def load_flash(self, address: Number) -> Number:
        return self.out.get_program("flash", address)

    def look_up(self, table: str, index: Number) -> Number:
        return self.out.get_program(table, index * PROGRAM[table].base.itemsize)

    # The stack

    def _write_stack_pointer(self, is_high: bool, value: Number) -> None:
        # SPH is written first, so only the write to SPL gives a pointer that is meant.
        if is_high:
            self._set_stack(value << 8 | self.path.stack_pointer() & 0xFF, range(0))
        else:
            self._set_stack(self.path.stack_pointer() & 0xFF00 | value, _UP_AND_DOWN)
        self.path.stack_unsaved, self.path.restart = True, None
        self.path.note_store()

    def _set_stack(self, sp: Number, safe_offsets: range) -> None:
        """Check that the stack has room to move by `safe_offsets` from `sp`, and start there."""
        if safe_offsets.start < 0:
            floor = self.out.stack_floor(self.code.heap_start, self.code.heap_end_address)
            if isinstance(floor, int):
                self.require(within(sp, min(floor + STACK_REACH + 1, RAM_END), RAM_END))
            else:
                self.require(less(floor + STACK_REACH, sp) & less(sp, RAM_END))
        elif safe_offsets:
            self.require(within(sp, self.code.heap_start - 1, RAM_END))
        self.path.stack_base, self.path.stack_offset = sp, 0
        self.path.safe_offsets = safe_offsets
        self.path.pushed.clear()

    def require_stack(self, change: int) -> None:
        if self.path.stack_offset + change not in self.path.safe_offsets:
            self._set_stack(self.path.stack_pointer(), _UP_AND_DOWN if change < 0 else _UP)

    def _reach(self, change: int) -> None:
        self.require_stack(change)
        if change > 0:  # A push may now overwrite what was popped.
            self.path.restart = None
        self.path.stack_unsaved = True
        self.path.note_store()

    def push(self, *values: Number) -> None:
        self.path.flush_stores()
        self._reach(-len(values))
        for value in values:
            self.out.put("memory", value, self.path.stack_pointer())
            self.path.pushed[self.path.stack_offset] = value
            self.path.stack_offset -= 1

    def pop(self, count: int) -> list[Number]:
        self.path.flush_stores()
        self._reach(count)
        values = []
        for _ in range(count):
            self.path.stack_offset += 1
            value = self.path.pushed.get(self.path.stack_offset)
            values.append(
                self.out.get("memory", self.path.stack_pointer()) if value is None else value
            )
        return values

    def move_registers(self, first: int, size: int, *, pushes: bool) -> None:
        """Push neighbouring registers from the lowest, or pop them from the highest, at once."""
        out, path = self.out, self.path
        path.flush_stores()
        self._reach(-size if pushes else size)
        if pushes:
            path.stack_offset -= size
            word = swapped(out.get("registers", first, size), size)
            out.put("memory", word, path.stack_pointer() + 1, size)
            path.pushed.clear()
        else:
            word = swapped(out.get("memory", path.stack_pointer() + 1, size), size)
            out.put("registers", word, first, size)
            path.stack_offset += size
            path.forget_registers(2**size - 1 << first)

    # Control

    def return_(self) -> None:
        path = self.path
        if self.is_call_left_out:
            return
        if path.pushed:
            super().return_()
            return
        path.flush_stores()
        self._reach(2)
        path.stack_offset += 2
        self.jump(swapped(self.out.get("memory", path.stack_pointer() - 1, 2), 2) & PC_MASK)

    def jump(self, pc: Number) -> None:
        self.target = pc

    def branch(self, condition: Number, pc: Number, extra_cycles: Number) -> None:
        self.taken = condition, cast(int, pc), cast(int, extra_cycles)

    def next_instruction_words(self) -> Number:
        return self.code.words_at(cast(int, self.next_pc))

    def stop(self, reason: int) -> None:
        self.reason = reason

    def spend(self, cycles: Number) -> None:
        self.path.cycles += cycles
