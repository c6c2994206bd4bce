"""A motor that is started from rest without a kick at full power."""

from functools import partial

from ...agents.robot import MILLISECOND_CYCLES
from ...firmware.peripherals import OCR2A, OCR2B
from ...firmware.source_map import Access
from ...simulator.inspection.robot_view import RobotView
from ..rule import Rule
from ..subject import Monitor, Subject

_MOTOR_WRITES_FOLLOWED = 10_000
_SPINUP_POWER = 200
_LEAST_SPINUP_CYCLES = 10 * MILLISECOND_CYCLES
_COASTING_CYCLES = 20 * MILLISECOND_CYCLES  # assumed: a motor still turns after so short a break


class Motors(Monitor):
    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        # By uid and register, the cycle at which a motor was stopped, or started at full power.
        self._stopped: dict[tuple[int, int], int] = {}
        self._kicked: dict[tuple[int, int], int] = {}
        self._seen: set[tuple[int, int, int]] = set()
        self._set_motors_pc = self.source.entry("set_motors")
        self._came_from: dict[int, int] = {}  # by uid, the way into set_motors()
        self._writes_left = subject.allowance(_MOTOR_WRITES_FOLLOWED)
        for access in self.source.accesses:
            if access.writes and access.address in (OCR2A, OCR2B):
                handler = partial(self._write, access)
                self.watches.add(access.pc, handler, times=self._writes_left)

    def _write(self, access: Access, robot: RobotView) -> None:
        address = access.address
        if access.pointer and robot.pair(access.pointer) + access.offset != address:
            return
        self._writes_left -= 1
        if access.pc == self._set_motors_pc:
            self._came_from[robot.uid] = robot.cpu.previous_pc
        old, new = robot.memory[address], robot.registers[access.register]
        if old == new or self._writes_left < 0:  # After that, some writes may go unseen.
            return
        motor, now = (robot.uid, address), robot.cpu.cycles
        side = "left" if address == OCR2A else "right"
        kicked = self._kicked.pop(motor, None)
        if not new:
            self._stopped[motor] = now
        elif not old and now - self._stopped.get(motor, -(2**40)) > _COASTING_CYCLES:
            if new >= _SPINUP_POWER:
                self._kicked[motor] = now
            else:
                self._report(robot, f"the {side} motor is started from rest at {new}")
        elif kicked is not None and new < _SPINUP_POWER and now - kicked < _LEAST_SPINUP_CYCLES:
            duration_ms = (now - kicked) / MILLISECOND_CYCLES
            self._report(robot, f"the {side} motor is spun up for only {duration_ms:.1f} ms")

    def _report(self, robot: RobotView, message: str) -> None:
        came_from, subject = self._came_from.get(robot.uid, 0), self.subject
        if (site := (robot.cpu.pc, robot.return_pc(), came_from)) not in self._seen:
            self._seen.add(site)
            pcs = robot.call_stack(came_from)
            subject.report(subject.suspect("no-spinup", "warning", robot, message, pcs=pcs))


RULE = Rule(
    "no-spinup",
    why="A motor at rest needs 15 ms at full power to start, or it may stay stuck.",
    fix="Call spinup_motors() before set_motors() whenever a motor was off.",
    monitors=(Motors,),
)
