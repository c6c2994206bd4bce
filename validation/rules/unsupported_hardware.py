"""The use of a register that Kilotwin does not emulate."""

from dataclasses import replace
from typing import Any

from ...firmware import peripherals as io
from ...firmware.avr.state import STACK_LOW, STATUS
from ...simulator.inspection.robot_view import RobotView
from ..rule import Rule
from ..subject import Monitor, Subject

_CLOSED_STREAM_ADVICE: dict[str, Any] = {
    "why": "printf then takes the processor's registers for a stream, and acts on what they hold.",
    "fix": "Define DEBUG before including debug.h, and call debug_init() after kilo_init().",
}
_ALWAYS_EMULATED = {*io.QUIET_WRITES, io.OCR2A, io.OCR2B, io.UDR0, io.UCSR0A}
_ALWAYS_EMULATED |= {*range(STACK_LOW, STATUS + 1)}
_LOOKS_PER_ACCESS = 200


class Hardware(Monitor):
    """A robot notes only one such access, so its note is taken before each further one."""

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self._seen: set[tuple[int, int]] = set()
        for pc in {a.pc for a in self.source.io_accesses() if a.address not in _ALWAYS_EMULATED}:
            self.watches.add(pc, self._take_note, times=_LOOKS_PER_ACCESS)
            self.watches.add(pc, self._remember, times=_LOOKS_PER_ACCESS)
        self._last_access: dict[int, tuple[list[int], float]] = {}

    def _remember(self, robot: RobotView) -> None:
        if all(pc != robot.cpu.pc for pc, _ in self._seen):
            self._last_access[robot.uid] = robot.call_stack(), robot.time_s

    def look(self, time_s: float) -> None:
        for robot in self.subject.robots:
            self._take_note(robot)

    def _take_note(self, robot: RobotView) -> None:
        access = robot.take_unsupported_access()
        if not access or access in self._seen:
            return
        self._seen.add(access)
        pc, address = access
        pcs, time_s = self._last_access.get(robot.uid, ([], 0.0))
        if pcs[:1] != [pc]:  # through a pointer
            pcs, time_s = [pc], robot.time_s
        name = io.register_name(address)
        message = f"the register {name} is not emulated"
        if address in io.CLOSED_STREAM:
            message = io.CLOSED_STREAM_WARNING
        elif name.startswith("0x"):
            message = f"there is no register at {name}; is this an offset from a null pointer?"
        suspicion = self.subject.suspect(
            "unsupported-hardware", "warning", robot, message, pcs=pcs, time_s=time_s
        )
        if address in io.CLOSED_STREAM:
            suspicion = suspicion._replace(
                finding=replace(suspicion.finding, **_CLOSED_STREAM_ADVICE)
            )
        self.subject.report(suspicion)


RULE = Rule(
    "unsupported-hardware",
    why="Kilotwin does not emulate this peripheral, and kilolib may be using it itself.",
    fix="Use kilolib's function if there is one, and otherwise try this part on a robot.",
    monitors=(Hardware,),
)
