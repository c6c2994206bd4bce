"""Translate the tree of instructions below each head into one native function.

Within a function, registers and flags are LLVM values, written back only where later code may
read them. Functions end in jumps to each other, never in calls, and between two of them a robot
is nothing but its CPU record. That is what lets it be suspended at any call depth.
"""

from typing import cast

from ..chip import RAM_END, RAM_START
from .emitter import Emitter
from .ir import PREAMBLE, FunctionWriter
from .liveness import AFTER_SHORT_CALL, AFTER_VOID_CALL
from .loops import countdown_at
from .path import Path
from .site import FIRST_FLAG
from .state import SIMULATOR_PC, STACK_HIGH, STACK_LOW, STACK_REACH, STATUS, I, Stop
from .steadiness import SteadinessWriter
from .survey import Survey
from .values import Number, Value, equal, less, maximum, minimum, within
from .wide import Bytes, Displaced, Loaded

# How many instructions of other trees a function may copy, to keep values in host registers.
# This covers shortcuts, intercepts and short ends of functions. Eight times as many double the time
# to translate, for code that is at most 6% faster.
_COPY_BUDGET = 4
_UP, _UP_AND_DOWN = range(STACK_REACH), range(-STACK_REACH, STACK_REACH)


class _HandOverError(Exception):
    """This instruction always needs the stepper."""


class _TreeEmitter(Emitter):
    def __init__(self, survey: Survey, head: int, copy_budget: int) -> None:
        self.survey, self.code, self.head = survey, survey.code, head
        self.out = SteadinessWriter(f"at{head}", self.code.ticks_address)
        self.path = Path(self.out)
        self.copy_budget = copy_budget
        self.pc = head
        self.target: Number = head
        self.taken: tuple[Number, int, int] | None = None
        self.reason: int | None = None

    def translate(self) -> str:
        self._skip_countdown()
        self._follow(self.head)
        return self.out.text()

    # Registers and flags

    def register(self, index: Number) -> Number:
        place = cast(int, index)
        if place not in self.path.values:
            self.path.values[place] = self.out.get("registers", place)  # the flags follow them
        return self.path.values[place]

    def set_register(self, index: Number, value: Number) -> None:
        place = cast(int, index)
        self.path.values[place] = value
        self.path.unsaved |= 1 << place
        self.path.written |= 1 << place

    def flag(self, index: Number) -> Number:
        return self.register(index + FIRST_FLAG)

    def set_flag(self, index: Number, value: Number) -> None:
        self.set_register(index + FIRST_FLAG, value)
        if index == I and value != 0:
            self.out.cut_limit(value)

    def join(self, parts: Bytes) -> Number:
        whole = self.path.whole(parts)
        if whole is None:
            whole = self.path.joined[parts] = super().join(parts)
        return whole

    # Memory

    def require(self, condition: Number) -> None:
        if condition == 0:
            raise _HandOverError
        if condition != 1:
            live = self.survey.live.before(self.pc)
            # Stores that stay on the main path need no copy at the next check. After a return
            # none follows, and the simulator needs fewer of them.
            if not self.survey.sites[self.pc].returns:
                self.path.save(live)
            with self.out.when(condition ^ 1, rarely=True):
                self.path.fork().save(live)
                self.out.continue_in_stepper(self.pc, self.path.total_cycles())

    def displaced(self, pointer: Number, distance: Number) -> Number:
        # An address that wraps round lies outside the RAM either way, so the stepper gets it.
        if isinstance(pointer, Value):
            return Displaced(pointer, cast(int, distance))
        return super().displaced(pointer, distance)

    def _require_ram(self, address: Number) -> None:
        if not isinstance(address, Displaced):
            self.require(within(address, RAM_START, RAM_END))
            if isinstance(address, Value) or address in self.code.message_addresses:
                self._note_pointer(address)
        elif address.distance not in self.path.in_ram.get(address.base, ()):
            # One check serves a run of accesses to the bytes of a variable.
            distances = [address.distance, *self.survey.further_displacements(self.pc)]
            low, high = min(distances), max(distances)
            self.require(within(address.base, RAM_START - low, RAM_END - high))
            self.path.in_ram[address.base] = range(low, high + 1)
            self._note_pointer(address.base, low, high)

    def _note_pointer(self, pointer: Number, low: int = 0, high: int = 0) -> None:
        """`kilo_ticks` can be followed only where it is read by name."""
        ticks = self.code.ticks_address
        self._note_changes(within(pointer, ticks - high, ticks + 4 - low))
        self.path.used_pointer = True

    def _note_changes(self, changes: Number) -> None:
        if self.path.changes != 1:
            self.path.changes = self.out.computed(changes | self.path.changes)

    def load(self, address: Number) -> Number:
        if address == STATUS:
            return self.status()
        if address in (STACK_LOW, STACK_HIGH):
            return self.path.stack_pointer() >> 8 * (address == STACK_HIGH) & 0xFF
        if address not in self.code.quiet_reads:
            self._require_ram(address)
        return Loaded(self.out.get("memory", address), address, self.path.stores)

    def store(self, address: Number, value: Number) -> None:
        if address == STATUS:
            self.set_status(value)
        elif address in (STACK_LOW, STACK_HIGH):
            # SPH is written first, so only the write to SPL gives a pointer that is meant.
            if address == STACK_HIGH:
                self._set_stack(value << 8 | self.path.stack_pointer() & 0xFF, range(0))
            else:
                self._set_stack(self.path.stack_pointer() & 0xFF00 | value, _UP_AND_DOWN)
            self.path.stack_unsaved = True
            self.path.stores += 1
        elif address in self.code.quiet_rewrites:
            self.require(equal(self.out.get("memory", address), value))
        else:
            if address not in self.code.quiet_writes:
                self._require_ram(address)
            if isinstance(address, int) and 0 <= address - self.code.ticks_address < 4:
                self.path.changes = 1
            self._note_changes(self.out.get("memory", address) ^ value)
            self.out.put("memory", value, address)
            self.path.stores += 1
            if less(address, self.code.heap_start) != 1:
                self.path.pushed.clear()

    def load_flash(self, address: Number) -> Number:
        return self.out.get_program("flash", address)

    # The stack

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

    def _reach(self, change: int) -> None:
        if self.path.stack_offset + change not in self.path.safe_offsets:
            self._set_stack(self.path.stack_pointer(), _UP_AND_DOWN if change < 0 else _UP)
        self.path.stack_unsaved = True
        self.path.stores += 1

    def push(self, *values: Number) -> None:
        self._reach(-len(values))
        for value in values:
            self.out.put("memory", value, self.path.stack_pointer())
            self.path.pushed[self.path.stack_offset] = value
            self.path.stack_offset -= 1

    def pop(self, count: int) -> list[Number]:
        self._reach(count)
        values = []
        for _ in range(count):
            self.path.stack_offset += 1
            value = self.path.pushed.get(self.path.stack_offset)
            values.append(
                self.out.get("memory", self.path.stack_pointer()) if value is None else value
            )
        return values

    # Control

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

    def _follow(self, pc: int | None) -> None:
        """Translate from `pc` until every way has left the function."""
        while pc is not None:
            site = self.survey.sites[pc]
            self.pc, self.taken, self.reason = pc, None, None
            self.target = self.next_pc = site.following
            try:
                site.instruction.emit(self, **site.operands)
            except _HandOverError:
                self.path.save(self.survey.live.before(pc))
                self.out.continue_in_stepper(pc, self.path.total_cycles())
                return
            self.path.fixed_cycles += site.instruction.cycles
            pc = self._after(pc)

    def _after(self, pc: int) -> int | None:
        """Act on where the instruction at `pc` leads. Return the next one to translate here."""
        target, reason = self.target, self.reason
        if self.taken:
            condition, taken_pc, extra_cycles = self.taken
            if condition == 1:
                target = taken_pc
                self.path.fixed_cycles += extra_cycles
            elif condition != 0:
                path, self.path = self.path, self.path.fork()
                self.path.fixed_cycles += extra_cycles
                with self.out.when(condition):
                    self._follow(self._go_to(taken_pc, pc))
                self.path = path
        if reason is None and isinstance(target, int):
            return self._go_to(target, pc)
        if reason is None and self.survey.may_return_to_simulator(self.head, pc):
            with self.out.when(equal(target, SIMULATOR_PC)):
                self.path.fork().save(AFTER_SHORT_CALL & self.survey.live.after(pc))
                self.path.report(AFTER_SHORT_CALL, AFTER_VOID_CALL)
                self.out.stop(Stop.RETURNED, SIMULATOR_PC, self.path.total_cycles())
        self._leave(target, pc, reason)
        return None

    def _leave(self, target: Number, origin: int, reason: int | None = None) -> None:
        self.path.save(self.survey.live.after(origin))
        self.out.put("previous_pc", origin)
        if reason is None:
            survey = self.survey
            # The result of a call through a pointer is not followed, so count it as a change.
            self.path.changes = 1 if survey.sites[origin].calls else self.path.changes
            self.path.report(survey.live.after(origin), survey.live_without_results.after(origin))
            self.out.poll(target, self.path.total_cycles())
            self.out.continue_at(target, self.path.total_cycles())
        else:
            self.out.stop(reason, target, self.path.total_cycles())

    def _go_to(self, pc: int, origin: int) -> int | None:
        known = pc in self.survey.heads or pc in self.survey.sites[origin].successors
        if not known or pc not in self.survey.sites:
            self._leave(pc, origin)
        elif pc not in self.survey.heads or self._copy(pc):
            return pc
        else:
            self._jump_to_function(pc)
        return None

    def _copy(self, head: int) -> bool:
        size = self.survey.tree_sizes[head]
        site = self.survey.sites[head]
        if head == self.head or size > self.copy_budget or site.disables_interrupts:
            return False
        if countdown_at(self.survey, head):
            return False
        self.copy_budget -= size
        return True

    def _jump_to_function(self, pc: int) -> None:
        live = self.survey.live.before(pc)
        self.path.save(live)
        if pc == self.head and not self.path.stores and not self.path.written & live:
            # A busy wait: every further round is the same until an interrupt changes something.
            rounds = self._rounds_left(self.path.fixed_cycles)
            self.out.stop(
                Stop.PREEMPTED, pc, self.path.total_cycles() + rounds * self.path.fixed_cycles
            )
            return
        self.path.report(live, self.survey.live_without_results.before(pc))
        # Every cycle of functions has a jump that does not go forward. Polling before `cli` lets
        # interrupts into a loop that is otherwise only ever suspended with them switched off.
        if pc <= self.head or self.survey.sites[pc].disables_interrupts:
            self.out.poll(pc, self.path.total_cycles())
        self.out.continue_in(Value(f"@at{pc}"), self.path.total_cycles())

    def _rounds_left(self, round_cycles: int) -> Number:
        cycles_left = maximum(self.out.get("limit") - self.path.total_cycles(), 0)
        return (cycles_left + (round_cycles - 1)) // round_cycles

    def _skip_countdown(self) -> None:
        """Do all rounds of a `_delay_ms` loop that fit in the time slice at once, but for one."""
        if countdown := countdown_at(self.survey, self.head):
            count = self.join(tuple(map(self.register, countdown.registers)))
            more = (count - 1) & (256 ** len(countdown.registers) - 1)
            skipped = minimum(more, maximum(self._rounds_left(countdown.round_cycles) - 1, 0))
            for byte, register in enumerate(countdown.registers):
                self.set_register(register, (count - skipped) >> 8 * byte & 0xFF)
            self.spend(skipped * countdown.round_cycles)


def translated_module(survey: Survey) -> str:
    """Return the IR of a program.

    It exports `index`, with a row for each function and then one of zeros. A row holds the pc, the
    function, and what code from there may read if its result is not used.
    """
    heads, live, row = sorted(survey.heads), survey.live_without_results, "{i64, ptr, i64}"
    rows = [f"{row} {{i64 {pc}, ptr @at{pc}, i64 {live.before(pc)}}}" for pc in heads]
    rows.append(f"{row} zeroinitializer")
    index = f"@index = global [{len(rows)} x {row}] [{', '.join(rows)}]\n"
    functions = (_TreeEmitter(survey, head, _COPY_BUDGET).translate() for head in heads)
    # The stepper is compiled apart, and many rare paths share this way to it.
    link = FunctionWriter("stepper")
    link.continue_in(
        Value("inttoptr i64 {0} to ptr", link.get_program("stepper")), Value("%cycles")
    )
    return PREAMBLE + index + link.text() + "".join(functions)
