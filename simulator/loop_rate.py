"""Find out whether a firmware's behaviour depends on how often loop() runs.

With `timing = "fast"`, a pass that did not wait is repeated only at the next tick. That is harmless
if a repeat would change nothing, which is tried here on a copy of a robot.
"""

import ctypes
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ..agents.program import FirmwareProgram, RobotProgram
from ..agents.robot import TICK_CYCLES, Activity, Hold, Robot
from ..firmware.avr.native import NativeCode, Program
from ..firmware.avr.state import CPU, SIMULATOR_PC, Stop
from ..firmware.chip import RAM_END
from ..firmware.image import Firmware
from ..firmware.intercepts import Call
from ..firmware.peripherals import EECR, LED, OCR2A, OCR2B
from ..scenarios import Scenario

# Enough passes to drain a queue of messages or to settle a state machine.
_SETTLING_PASSES = 24
_PROBE_CYCLES = 8 * TICK_CYCLES
_RUN_PROBE_TIMES_S = (0.5, 3.0, 20.0)
_RUN_PROBE_TICKS = 96  # past a deadline of two seconds, which is a common one
_CARRY_ON = (Stop.PREEMPTED, Stop.IO_READ, Stop.IO_WRITE)
_WAITS = (Call.DELAY, Call.SPINUP_MOTORS)
_FOR_EVER_TICKS = 2**20
# ctypes reads a field several times as fast as a numpy record does.
_Cpu: Any = np.ctypeslib.as_ctypes_type(cast(Any, CPU))
_OUTPUTS = {LED: "the LED", OCR2A: "the motors", OCR2B: "the motors"}
# In avr-libc, in Kilotwin's kilolib and in the original, with their sizes.
_GENERATOR_STATES = {"next": 4, "soft_state": 1, "soft_draws": 1, "seed": 1, "accumulator": 1}


class Rehearsal:
    """A copy of a robot that is between passes. Its clock and its sensors stand still."""

    def __init__(self, native: Program, robot: Robot) -> None:
        self.cpu = _Cpu.from_buffer_copy(robot["cpu"].tobytes())
        self.cpu.program, self.cpu.cycles = native.address, 0
        self.cpu_address = ctypes.addressof(self.cpu)
        self.memory = memoryview(self.cpu.memory).cast("B")
        self._code = native.record["code"]
        self._loop = int(robot["loop_pc"]), int(robot["loop_sp"])
        self._heap = int(robot["heap_start"]), int(robot["heap_end"])
        self._ticks = ctypes.c_uint32.from_buffer(self.cpu.memory, int(robot["kilo_ticks"]))
        self._answers: dict[int, int] = {
            Call.GET_AMBIENTLIGHT: min(max(int(robot["light"]), 0), 1023),
            Call.GET_VOLTAGE: int(robot["voltage"]),
            Call.GET_TEMPERATURE: int(robot["temperature"]),
            Call.RAND_HARD: 128,
            Call.ESTIMATE_DISTANCE: 60,
        }
        self._calls_left = 0

    def lasting_state(self) -> bytes:
        """Return the data space, with zeros for whatever does not outlast a pass."""
        data, (heap_start, brk) = self.memory.tobytes(), self._heap
        stack_start = self._loop[1] + 1
        heap_end = min(max(heap_start, data[brk] | data[brk + 1] << 8), stack_start)
        outputs = bytes(OCR2A) + data[OCR2A : OCR2B + 1]
        statics = outputs.ljust(LED, b"\0") + data[LED:heap_end]
        return statics.ljust(stack_start, b"\0") + data[stack_start:RAM_END]

    def begin_pass(self) -> None:
        cpu, (pc, sp) = self.cpu, self._loop
        self.memory[sp - 1], self.memory[sp] = divmod(SIMULATOR_PC, 256)
        cpu.pc, cpu.sp, cpu.changes, cpu.steady_ticks = pc, sp - 2, 0, _FOR_EVER_TICKS

    def run(self, limit_cycle: int) -> int:
        """Run until the code stops, and return the reason."""
        cpu = self.cpu
        cpu.limit = limit_cycle
        return int(NativeCode(self._code.item(cpu.pc))(self.cpu_address, cpu.cycles))

    def answer(self, reason: int) -> bool:
        """Do what the simulator would after a stop. Return whether the pass can go on."""
        self.cpu.changes = 1
        if reason in self._answers:
            self.cpu.registers[25], self.cpu.registers[24] = divmod(self._answers[reason], 256)
        elif reason == Stop.IO_WRITE:
            self.memory[EECR] = 0
        return reason in self._answers or reason in _CARRY_ON or reason in _WAITS

    def _run_pass(self) -> bool | None:
        """Return whether a pass set its own pace, or None if it did not end."""
        self.begin_pass()
        start_cycle, waited = self.cpu.cycles, False
        while self._calls_left and self.cpu.cycles < _PROBE_CYCLES:
            self._calls_left -= 1
            reason = self.run(_PROBE_CYCLES)
            if reason == Stop.RETURNED:
                return waited or self.cpu.cycles - start_cycle > TICK_CYCLES // 2
            if not self.answer(reason):
                break
            waited |= reason in _WAITS
        return None

    def restless_addresses(self, ticks: int) -> list[int]:
        """Return what still changes after many passes within one tick, for the first such tick."""
        self._calls_left = 4 * (ticks + _SETTLING_PASSES)  # bounds the cost of many sensor readings
        while ticks > 0:
            state = b""  # The first pass of a tick may change what it likes.
            for _ in range(_SETTLING_PASSES):
                is_paced = self._run_pass()
                if is_paced is None:
                    return []
                if is_paced or not self.cpu.changes:
                    break
                before, state = state, self.lasting_state()
                if state == before:
                    break
            else:
                return [at for at in range(RAM_END) if state[at] != before[at]]
            passed = 1 if self.cpu.changes else 1 + self.cpu.steady_ticks
            self._ticks.value += passed
            ticks -= passed
        return []


class Restlessness(NamedTuple):
    """The evidence against one robot. Another pass of `rehearsal` changes its state again."""

    row: int
    addresses: list[int]
    rehearsal: Rehearsal


def probe(native: Program, robots: np.ndarray, turn: int, ticks: int) -> Restlessness | None:
    """Rehearse the next `ticks` of one idle robot, another one for each `turn`."""
    is_idle = (robots["activity"] == Activity.BETWEEN_PASSES) & (robots["hold"] == Hold.NONE)
    rows = np.flatnonzero(is_idle & robots["running"] & ~robots["exact_timing"])
    if not len(rows):
        return None
    row = int(rows[turn % len(rows)])
    rehearsal = Rehearsal(native, robots[row])
    addresses = rehearsal.restless_addresses(ticks)
    return Restlessness(row, addresses, rehearsal) if addresses else None


def _variables_at(firmware: Firmware, addresses: Sequence[int]) -> list[str]:
    """Name what is at addresses in the data space, for a message."""
    names = {
        address: f"'{variable.name}'"
        for variable in firmware.variables()
        for address in range(variable.address, variable.address + variable.size)
    }
    for symbol, size in _GENERATOR_STATES.items():
        if start := firmware.data_symbols.get(symbol):
            names = dict.fromkeys(range(start, start + size), "the random generator") | names
    names |= _OUTPUTS
    return [*dict.fromkeys(names.get(address, "its memory") for address in addresses)]


def describe(firmware: Firmware, addresses: Sequence[int]) -> str:
    *others, last = _variables_at(firmware, addresses)[:3]
    changed = f"{', '.join(others)} and {last}" if others else last
    return f"every pass of loop() changes {changed}, even within one tick"


class LoopRateProbe:
    """Looks at each firmware a few times early in a run."""

    def __init__(
        self, scenario: Scenario, programs: Sequence[RobotProgram], robots: np.ndarray
    ) -> None:
        self._times_s = list(_RUN_PROBE_TIMES_S) if scenario.timing == "fast" else []
        self._groups = [
            (program, robots[uids.start : uids.stop])
            for program, uids in zip(programs, scenario.group_uids, strict=True)
            if isinstance(program, FirmwareProgram)
        ]

    @property
    def next_s(self) -> float:
        return self._times_s[0] if self._times_s else math.inf

    def warnings_at(self, time_s: float) -> list[str]:
        """Probe, if that is due."""
        if time_s < self.next_s:
            return []
        self._times_s = [later_s for later_s in self._times_s if later_s > time_s]
        warnings = []
        for program, robots in list(self._groups):
            if found := probe(program.native, robots, len(self._times_s), _RUN_PROBE_TICKS):
                self._groups = [g for g in self._groups if g[0].native is not program.native]
                warnings.append(
                    f"{program.locate(int(robots['loop_pc'][found.row]))}: "
                    f"{describe(program.firmware, found.addresses)}, and a real robot makes far "
                    'more passes than this run: use timing = "exact"'
                )
        return warnings
