"""Firmware whose behaviour depends on how often loop() runs."""

from operator import itemgetter

from ...firmware.avr.native import NativeCode
from ...firmware.avr.state import SIMULATOR_PC, Stop
from ...firmware.chip import RAM_END
from ...simulator import loop_rate
from ..rule import Rule
from ..subject import Monitor, Subject

_REHEARSED_TICKS = 320
_MOST_STEPS = 200_000


class LoopRate(Monitor):
    """Rehearses a robot at ever longer intervals."""

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self._turn = 0
        self._next_s = 0.3 if subject.trial.scenario.timing == "fast" else float("inf")

    def look(self, time_s: float) -> None:
        if time_s < self._next_s:
            return
        subject = self.subject
        self._turn, self._next_s = self._turn + 1, time_s * 1.5
        turn = self._turn * (subject.trial.scenario.seed + 6) * (self._turn > 2)
        if found := loop_rate.probe(
            subject.watches.native, subject.watches.records, turn, _REHEARSED_TICKS
        ):
            self._next_s = float("inf")
            if subject.findings.is_first("loop-rate", subject.firmware.sha256):
                message = loop_rate.describe(subject.firmware, found.addresses)
                robot, pcs = subject.robots[found.row], self._first_change(found)
                subject.report(subject.suspect("loop-rate", "warning", robot, message, pcs=pcs))

    def _first_change(self, found: loop_rate.Restlessness) -> list[int]:
        """Step through another pass, and return the call stack at the write that it is about."""
        rehearsal, stepper = found.rehearsal, NativeCode(int(self.watches.native.record["stepper"]))
        cpu, memory = rehearsal.cpu, rehearsal.memory
        rehearsal.begin_pass()
        start, read_changing = cpu.pc, itemgetter(*found.addresses)
        before = read_changing(memory)
        for _ in range(_MOST_STEPS):
            pc, stack = cpu.pc, memory[cpu.sp + 1 : RAM_END].tobytes()
            cpu.limit = 0
            if pc == SIMULATOR_PC:
                break
            is_replaced = pc in self.source.code.replacements
            reason = rehearsal.run(0) if is_replaced else stepper(rehearsal.cpu_address, 0)
            if read_changing(memory) != before:
                return self.source.unwind(pc, stack, start)
            if reason == Stop.RETURNED or not rehearsal.answer(reason):
                break
        return [start]


RULE = Rule(
    "loop-rate",
    why=(
        'A robot calls loop() up to thousands of times per tick; timing = "fast" and other '
        "simulators call it once."
    ),
    fix='Act once kilo_ticks passes a deadline, and move the deadline; or set timing = "exact".',
    monitors=(LoopRate,),
)
