"""A stack that would overflow if an interrupt came at its deepest point.

One that does overflow is a crash, which bad_access.py reports under this rule's name.
"""

from ...firmware.avr.state import Stop
from ..rule import Rule
from ..stack import StackUse
from ..subject import Monitor, Suspicion


class DeepestPoint(Monitor):
    """Finds the line with the deepest stack, in a run that has one byte too little room."""

    suspicion: Suspicion | None = None

    def look(self, time_s: float) -> None:
        subject = self.subject
        crashed = (robot for robot in subject.robots if robot.has_crashed)
        full = [robot for robot in crashed if robot.state.fault == Stop.STACK_OVERFLOW]
        if full and not self.suspicion:
            robot, message = min(full, key=lambda robot: robot.time_s), shortage(subject.stack_use)
            self.suspicion = subject.suspect("stack-overflow", "error", robot, message)


def shortage(use: StackUse) -> str:
    return (
        f"the stack needs {use.peak_bytes:,} bytes if an interrupt ({use.interrupt_bytes:,} bytes) "
        f"comes at its deepest point, but only {use.room_bytes:,} are free"
    )


RULE = Rule(
    "stack-overflow",
    why=(
        "Nothing guards the stack: it overwrites variables, whenever a message comes at the "
        "wrong moment."
    ),
    fix="Shrink local arrays and globals, avoid recursion, and keep callbacks shallow.",
)
