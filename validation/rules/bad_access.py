"""A robot that crashes. The engine notices that by itself."""

from ..crashes import crash_of
from ..rule import Rule
from ..subject import Monitor


class Crashes(Monitor):
    def look(self, time_s: float) -> None:
        subject = self.subject
        crashed = [robot for robot in subject.robots if robot.has_crashed]
        for robot in sorted(crashed, key=lambda robot: robot.time_s):
            rule, cause, pcs = crash_of(self.source, robot)
            # The stack runs out at whichever line a robot happens to be.
            if rule != "stack-overflow" or subject.findings.is_first(rule, subject.firmware.sha256):
                subject.report(subject.suspect(rule, "error", robot, cause, pcs=pcs))


RULE = Rule(
    "bad-access",
    why="The robot has no memory protection: it reads rubbish, corrupts itself or restarts.",
    fix="Check the pointer, and look for an overrun of a local array that spoilt it.",
    monitors=(Crashes,),
)
