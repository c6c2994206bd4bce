"""A program that starts without having set the hardware up."""

from ...simulator.inspection.robot_view import RobotView
from ..rule import Rule
from ..subject import Monitor, Subject


class Initialisation(Monitor):
    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        if pc := self.source.entry("kilo_start"):
            self.watches.add(pc, self._at_start, times=1)

    def _at_start(self, robot: RobotView) -> None:
        if not robot.state.is_initialised:
            init, start = map(self.subject.firmware.library_name, ("kilo_init", "kilo_start"))
            text = f"{start}() is called, but {init}() was not"
            self.subject.report(self.subject.suspect("no-init", "error", robot, text))


RULE = Rule(
    "no-init",
    why="Without it no timer runs and nothing is received, so the robot cannot even be started.",
    fix="Call kilo_init() first in main().",
    monitors=(Initialisation,),
)
