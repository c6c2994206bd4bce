"""Translate each region of a program into one native function.

Within a function, registers and flags are LLVM values, written back only where later code may
read them. Functions end in jumps to each other, never in calls, and between two of them a robot
is nothing but its CPU record. That is what lets it be suspended at any call depth.
"""

from collections import defaultdict
from functools import reduce
from typing import cast

from . import memo
from .ir import PREAMBLE, FunctionWriter, Odds
from .joins import Loop, merge
from .liveness import AFTER_SHORT_CALL, AFTER_VOID_CALL
from .loops import countdown_at
from .native_emitter import ZERO_REGISTER, HandOverError, NativeEmitter
from .path import Path
from .state import SIMULATOR_PC, Stop
from .survey import Survey
from .values import Number, Value, equal, maximum, minimum
from .worklist import Worklist

_MOST_FORESEEN_RETURNS = 2


class _RegionTranslator(NativeEmitter):
    def __init__(self, work: Worklist, head: int) -> None:
        super().__init__(work.survey, f"at{head}")
        self._work, self._head, self._live = work, head, work.survey.live
        self._members = work.regions.members[head]
        self._ahead = set(self._members) - {head}
        self._arrivals: dict[int, list[Path]] = defaultdict(list)
        self._loop: Loop | None = None
        self._steps_to_head = work.regions.loop_body(head)

    def translate(self) -> str:
        self._begin()
        self._arrivals[self._head].append(self.path)
        for pc in self._members:
            self._ahead.discard(pc)
            if paths := self._arrivals.pop(pc, None):
                self._go_on(paths[0] if len(paths) == 1 else merge(paths, self._live.before(pc)))
                self._translate_instruction(pc)
        if self._loop:
            self._loop.close()
        return reduce(lambda text, check: check.filled_in(text), self.checks, self.out.text())

    def _go_on(self, path: Path) -> None:
        self.path, self.out.block = path, path.block

    def _begin(self) -> None:
        """Write what comes before the head's own instruction."""
        head, regions = self._head, self._work.regions
        for place, slope in self._work.slopes[head].items():
            self.path.read(place, slope)
        if head in self.survey.polls:
            self.out.put("polled", 1)
        if head in self._work.behind_memoised:
            memo.remember(self)
        self.pc = head
        self.mark_restart()
        self._assume_zero_register()
        if not self._skip_countdown() and self._steps_to_head:
            _, writes, wide = regions.register_use(set(self._steps_to_head))
            live = self._live.before(head)
            writes &= ~(self.began_with_zero << ZERO_REGISTER)
            usual_reads, _, _ = regions.register_use(regions.shortest_round(head))
            self._loop = Loop(self.path, writes & live, wide, kept=usual_reads & live & ~writes)
            self.mark_restart()

    def _assume_zero_register(self) -> None:
        """Compiled code keeps 0 in r1. One check of that turns its many uses into constants."""
        reads, _, _ = self._work.regions.register_use(set(self._members))
        is_compiled = (
            self._head not in self.survey.atomic and self._head not in self.code.replacements
        )
        is_read = (reads & self._live.before(self._head)) >> ZERO_REGISTER & 1
        if is_compiled and is_read and self.code.functions:
            self.require(equal(self.register(ZERO_REGISTER), 0))
            self.path.values[ZERO_REGISTER], self.began_with_zero = 0, True

    # One instruction

    def _translate_instruction(self, pc: int) -> None:
        survey, site, callee = self.survey, self.survey.sites[pc], self.survey.callee(pc)
        if site.calls or site.stops:
            self._ask_for_way_back(pc)
        if site.disables_interrupts and not survey.is_masked_briefly(pc):
            self._note_masking()
        try:
            if survey.is_replaced_in_place(callee):
                self._replace_call(pc, cast(int, callee))
            elif survey.is_copied_in_place(callee):
                self._copy_call(pc)
            elif run := self._stack_run(pc):
                self._move_run(run)
            else:
                if pc in self._work.memoised_calls:
                    self._try_memo(pc, cast(int, survey.callee(pc)))
                self.is_last_resort = site.returns and pc in self.code.replacements
                self._emit(pc)
                self.is_last_resort = False
                self._after(pc)
        except HandOverError:
            self.is_call_left_out = self.is_last_resort = False
            self.hand_to_stepper(self.path)
            self._ask_for_way_back(pc)

    def _ask_for_way_back(self, pc: int) -> None:
        """The stepper, a return or the simulator may go on behind this instruction."""
        site = self.survey.sites[pc]
        if not site.returns:
            self._work.ask_for(site.following)
        if (callee := self.survey.callee(pc)) in self.code.shortcuts:
            self._work.ask_for(callee)

    def _note_masking(self) -> None:
        """An interrupt may have to wait here, so none can be left out while this code repeats."""
        self.out.note_unsteady()
        self.out.put("minds_messages", 1)
        self.out.put("changes", 1)

    def _emit(self, pc: int, *, restart_pc: int | None = None) -> None:
        site = self.survey.sites[pc]
        self.pc, self.taken, self.reason = restart_pc or pc, None, None
        self.target = self.next_pc = site.following
        site.instruction.emit(self, **site.operands)
        self.path.fixed_cycles += site.instruction.cycles

    def _replace_call(self, pc: int, routine: int) -> None:
        site, self.pc = self.survey.sites[pc], pc
        self.require_stack(-2)
        self.is_call_left_out = True
        self._emit(routine, restart_pc=pc)
        self.is_call_left_out = False
        self.path.fixed_cycles += site.instruction.cycles
        self._go_to(site.following, pc)

    def _copy_call(self, pc: int) -> None:
        following = self.survey.sites[pc].following
        self._emit(pc)
        while isinstance(self.target, int) and self.target != following:
            pc = self.target
            self._emit(pc)
        self._after(pc)

    def _stack_run(self, pc: int) -> range:
        run = self._work.regions.stack_run(pc)
        sites = [self.survey.sites[at] for at in run]
        # Only registers that are still in the CPU record can be pushed from there.
        return range(0) if any(s.operands.get("r") in self.path.values for s in sites) else run

    def _move_run(self, run: range) -> None:
        self.pc, (first, last) = run[0], (self.survey.sites[at] for at in (run[0], run[-1]))
        pushes = "r" in first.operands
        lowest = cast(int, first.operands["r"] if pushes else last.operands["d"])
        self.move_registers(lowest, len(run), pushes=pushes)
        self.path.fixed_cycles += len(run) * first.instruction.cycles
        self._go_to(run.stop, run[-1])

    def _try_memo(self, pc: int, routine: int) -> None:
        self.pc = pc
        is_known, answer = memo.look_up(self, routine)
        path = self.path
        self._go_on(path.fork(self.out.branch_off(is_known)))
        memo.use(self, answer)
        self._go_to(self.survey.sites[pc].following, pc)
        self._go_on(path)

    # Where it leads

    def _after(self, pc: int) -> None:
        target, reason = self.target, self.reason
        if self.taken:
            condition, taken_pc, extra_cycles = self.taken
            if condition == 1:
                target = taken_pc
                self.path.fixed_cycles += extra_cycles
            elif condition != 0:
                self._branch(condition, taken_pc, extra_cycles, pc)
        if reason is None and isinstance(target, int):
            self._go_to(target, pc)
            return
        if reason is None and self.survey.may_return_to_simulator(self._head, pc):
            self.path.flush_changes()
            with self.out.when(equal(target, SIMULATOR_PC)):
                path = self.path.fork(self.out.block)
                path.save(AFTER_SHORT_CALL & self._live.after(pc))
                path.hand_over(AFTER_SHORT_CALL, AFTER_VOID_CALL, {})
                self.out.stop(Stop.RETURNED, SIMULATOR_PC, path.total_cycles())
        if reason is None and self.survey.sites[pc].returns:
            self._return_to_callers(target, pc)
        self._leave(target, pc, reason)

    def _return_to_callers(self, target: Number, pc: int) -> None:
        """Where a function has few callers, comparing is quicker than looking up."""
        places = self._work.behind_calls_of[self._live.function_start(pc)]
        if self.code.inlines and 0 < len(places) <= _MOST_FORESEEN_RETURNS:
            path = self.path
            path.save(self._live.after(pc))
            path.flush_changes()
            for place in places:
                self._go_on(path.fork(self.out.branch_off(equal(target, place), Odds.MOSTLY)))
                self._jump_to_function(place)
                self._go_on(path)

    def _branch(self, condition: Number, pc: int, extra_cycles: int, origin: int) -> None:
        path = self.path
        path.flush_changes()
        if self._loop:  # Its values as the round began would crowd the host's registers.
            path.restart = None
        self._go_on(path.fork(self.out.branch_off(condition, self._odds(pc, origin))))
        self.path.fixed_cycles += extra_cycles
        self._go_to(pc, origin)
        self._go_on(path)

    def _odds(self, pc: int, origin: int) -> Odds:
        """A loop mostly looks for something, so its shortest way round is taken to be the usual."""
        ways = pc, self.survey.sites[origin].following
        taken, other = (self._steps_to_head.get(at) for at in ways)
        if taken is None or other is None or self._head in ways:
            return Odds.UNKNOWN
        return Odds.MOSTLY if taken < other else Odds.SOMETIMES

    def _leave(self, target: Number, origin: int, reason: int | None = None) -> None:
        survey, path = self.survey, self.path
        path.save(self._live.after(origin))
        self.out.put("previous_pc", origin)
        # The result of a call through a pointer is not followed, so it may be anything.
        if survey.sites[origin].calls and not survey.sites[origin].successors:
            self.out.note_unsteady()
        path.hand_over(self._live.after(origin), survey.live_without_results.after(origin), {})
        if reason is None:
            self.out.put("polled", 1)
            self.out.poll_at(target, path.total_cycles())
            self.out.continue_at(target, path.total_cycles())
        else:
            self.out.stop(reason, target, path.total_cycles())

    def _go_to(self, pc: int, origin: int) -> None:
        if pc in self._ahead:
            self._arrivals[pc].append(self.path)
        elif pc == self._head and self._loop and self._has_kept_zero():
            self._go_round(self._loop)
        elif self.survey.is_replaced_in_place(pc) and pc != origin:
            self._translate_last_call(pc)
        elif pc in self._work.regions.heads:
            self._jump_to_function(pc, origin)
        else:
            self._leave(pc, origin)

    def _has_kept_zero(self) -> bool:
        return not self.began_with_zero or self.path.values.get(ZERO_REGISTER) == 0

    def _translate_last_call(self, routine: int) -> None:
        """A call that ends a function is a jump."""
        if self.survey.sites[routine].reads_through_pointer:
            self._jump_to_function(routine)  # Only its own function can do with any pointer.
        else:
            self._translate_instruction(routine)

    def _hand_over_to(self, path: Path, head: int, origin: int = 0) -> None:
        live, deciding = self._live, self.survey.live_without_results
        masks = live.before(head), deciding.before(head)
        if origin and self.survey.callee(origin) == head:
            masks = live.after(origin), deciding.after(origin)
        path.save(masks[0])
        path.hand_over(*masks, self._work.ask_for(head, path))

    def _jump_to_function(self, pc: int, origin: int = 0) -> None:
        self._hand_over_to(self.path, pc, origin)
        cycles, is_poll = self.path.total_cycles(), pc in self.survey.polls
        if is_poll or pc in self.survey.loop_tops:
            with self.out.when(self.out.is_due(cycles, is_poll=is_poll), rarely=True):
                self.out.put("polled", 1)
                self.out.stop(Stop.PREEMPTED, pc, cycles)
        self.out.continue_in(Value(f"@at{pc}"), cycles)

    def _go_round(self, loop: Loop) -> None:
        head, path, is_poll = self._head, self.path, self._head in self.survey.polls
        live, cycles = self._live.before(head), path.total_cycles()
        path.flush_changes()
        if is_poll and not path.stores and not path.written & live:
            # A busy wait: every further round is the same until an interrupt changes something.
            round_cycles = cycles - loop.start_cycles
            self._hand_over_to(path, head)
            self.out.stop(
                Stop.PREEMPTED, head, cycles + self._rounds_left(round_cycles) * round_cycles
            )
            return
        # A slope that the head assumes would be wrong in the next round, or after a stop.
        if any(path.written >> place & 1 for place in self._work.slopes[head]):
            self.out.note_unsteady()
        loop.work_out_next_round(path)
        cycles = path.total_cycles()
        with self.out.when(self.out.is_due(cycles, is_poll=is_poll), rarely=True):
            self._hand_over_to(path.fork(self.out.block), head)
            self.out.stop(Stop.PREEMPTED, head, cycles)
        loop.repeat(path, live)

    def _rounds_left(self, round_cycles: Number) -> Number:
        cycles_left = maximum(self.out.get("limit") - self.path.total_cycles(), 0)
        return (cycles_left + (round_cycles - 1)) // round_cycles

    def _skip_countdown(self) -> bool:
        """Do all rounds of a `_delay_ms` loop that fit in the time slice at once, but for one."""
        countdown = countdown_at(self.survey.sites, self._head)
        if not countdown or self._head not in self.survey.polls:
            return False
        count = self.join(tuple(map(self.register, countdown.registers)))
        more = (count - 1) & (256 ** len(countdown.registers) - 1)
        skipped = minimum(more, maximum(self._rounds_left(countdown.round_cycles) - 1, 0))
        for byte, register in enumerate(countdown.registers):
            self.set_register(register, (count - skipped) >> 8 * byte & 0xFF)
        self.spend(skipped * countdown.round_cycles)
        self.out.put("waited", 1)
        return True


def translated_module(survey: Survey) -> str:
    """Return the IR of a program.

    It exports `marks`, and `index`, with a row for each function and then one of zeros. A row holds
    the pc, the function, and what code from there may read if its result is not used.
    """
    work, functions = Worklist(survey), []
    while work.waiting:
        functions.append(_RegionTranslator(work, work.waiting.popleft()).translate())
    live, row = survey.live_without_results, "{i64, ptr, i64}"
    rows = [f"{row} {{i64 {pc}, ptr @at{pc}, i64 {live.before(pc)}}}" for pc in work.slopes]
    rows.append(f"{row} zeroinitializer")
    marks = "".join(f"\\{mark:02X}" for mark in survey.marks())
    tables = (
        f"@index = global [{len(rows)} x {row}] [{', '.join(rows)}]\n"
        f'@marks = global [{survey.code.end_pc} x i8] c"{marks}"\n'
    ) + memo.table_definition(len(survey.code.memoised))
    # The stepper is compiled apart, and many rare paths share this way to it.
    link = FunctionWriter("stepper")
    link.continue_in(
        Value("inttoptr i64 {0} to ptr", link.get_program("stepper")), Value("%cycles")
    )
    return PREAMBLE + tables + link.text() + "".join(functions)
