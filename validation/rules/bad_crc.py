"""A message that receivers will drop for its CRC."""

from collections import Counter
from dataclasses import replace
from operator import eq

from ...agents.infrared import crc_of
from ...agents.robot import Activity
from ...simulator.inspection.robot_view import RobotView
from ..callbacks import Callback, Callbacks
from ..rule import Rule
from ..subject import Monitor, Subject, Suspicion


def _given_and_due(message: bytes) -> tuple[int, int]:
    head, tail = int.from_bytes(message[:8], "little"), int.from_bytes(message[8:], "little")
    return tail >> 16, crc_of(head, tail)


class Checksums(Monitor):
    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self._last_good: dict[int, bytes] = {}
        self._blank: dict[int, Suspicion] = {}
        self._bad_in_a_row: Counter[int] = Counter()
        self._reported: set[int] = set()
        self._unreached = set(self.source.calls_of("message_crc"))
        for pc in self._unreached:
            self.watches.add(pc, lambda robot: self._unreached.discard(robot.cpu.pc), times=1)
        subject.shared(Callbacks).listeners.append(self._examine)

    def _examine(self, robot: RobotView, call: Callback) -> None:
        if not (message := call.message):
            return
        if message == self._last_good.get(robot.uid) or eq(*_given_and_due(message)):
            self._last_good[robot.uid], self._bad_in_a_row[robot.uid] = message, 0
        else:
            self._bad_in_a_row[robot.uid] += 1
            self._examine_crc(robot, message, call.pc)

    def _is_new(self, callback_pc: int) -> bool:
        is_new = callback_pc not in self._reported
        self._reported.add(callback_pc)
        return is_new

    def _examine_crc(self, robot: RobotView, message: bytes, callback_pc: int) -> None:
        subject, pcs = self.subject, [callback_pc]
        if not any(message) and robot.uid not in self._last_good:
            if robot.uid not in self._blank:
                text = "a message is sent before it is filled in, so its CRC is wrong"
                self._blank[robot.uid] = subject.suspect("bad-crc", "warning", robot, text, pcs=pcs)
            return
        is_in_pass = robot.state.saved_activity == Activity.EXECUTING
        if is_in_pass and self._bad_in_a_row[robot.uid] == 1:
            return  # loop() may be changing it, which is for the rule race
        if self._is_new(callback_pc):
            given, due = _given_and_due(message)
            text = (
                f"a message is sent with the CRC 0x{given:04X}, but type {message[9]} and data "
                f"{list(message[:9])} need 0x{due:04X}"
            )
            subject.report(subject.suspect("bad-crc", "error", robot, text, pcs=pcs))

    def conclude(self) -> None:
        """Robots that have nothing to say yet may send a blank, if they can ever do better."""
        can_do_better = self._last_good or self._unreached
        for finding, detail in list(self._blank.values())[:1]:
            if not can_do_better:
                text = "every message is sent blank, with the CRC 0, which is wrong"
                finding = replace(finding, severity="error", message=text)
            self.subject.report(Suspicion(finding, detail))


RULE = Rule(
    "bad-crc",
    why="Real robots drop a message with a wrong CRC, without a sign.",
    fix="Set message.crc = message_crc(&message) after every change to its type or data.",
    monitors=(Checksums,),
)
