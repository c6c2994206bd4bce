"""A message whose type is one of kilolib's system commands."""

from ...agents.infrared import FIRST_SYSTEM_TYPE
from ...simulator.inspection.robot_view import RobotView
from ..callbacks import Callback, Callbacks
from ..rule import Rule
from ..subject import Monitor, Subject


class SystemTypes(Monitor):
    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self._reported: set[int] = set()
        subject.shared(Callbacks).listeners.append(self._examine)

    def _examine(self, robot: RobotView, call: Callback) -> None:
        if call.message and call.message[9] >= FIRST_SYSTEM_TYPE and call.pc not in self._reported:
            self._reported.add(call.pc)
            text = f"a message of type {call.message[9]} is sent, which is a system command"
            subject = self.subject
            subject.report(subject.suspect("reserved-type", "error", robot, text, pcs=[call.pc]))


RULE = Rule(
    "reserved-type",
    why=(
        "Types from 128 up never reach kilo_message_rx. Robots obey them as system commands, "
        "and most stop the motors."
    ),
    fix="Use a type from 0 to 127.",
    monitors=(SystemTypes,),
)
