"""Firmware whose behaviour depends on how often loop() runs."""

from ..rule import Rule
from ..subject import Monitor


class LoopRate(Monitor):
    """Reports what the engine knows: that it has held a robot back."""

    def look(self, time_s: float) -> None:
        subject, key = self.subject, self.subject.firmware.sha256
        held = subject.probe.held_back.get(key)
        if held and held.row in subject.rows and subject.findings.is_first("loop-rate", key):
            robot = subject.probe.robot(held.row)
            subject.report(
                subject.suspect(
                    "loop-rate", "warning", robot, held.cause, pcs=held.pcs, time_s=held.time_s
                )
            )


RULE = Rule(
    "loop-rate",
    why=(
        "A robot calls loop() up to thousands of times per tick. A default run then falls back to "
        "once, which is all that other simulators do."
    ),
    fix='Act once kilo_ticks passes a deadline, and move the deadline; or set timing = "exact".',
    monitors=(LoopRate,),
)
