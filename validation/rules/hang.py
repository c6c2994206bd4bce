"""A robot that never gets going, or whose interrupts never come on again."""

from ...agents.robot import Routine
from ...simulator.inspection.robot_view import RobotView
from ..hangs import HANG_S, clock_stopped_s, stuck_s
from ..rule import Rule
from ..subject import Monitor


class Hangs(Monitor):
    """A robot that gets going in the end, however late, is not reported."""

    def conclude(self) -> None:
        seen = set()
        for robot in sorted(self.subject.robots, key=stuck_s, reverse=True):
            routine = robot.state.routine
            # In a passing callback it shows nothing, and others will show where they hang.
            is_passing = clock_stopped_s(robot) < HANG_S and routine >= Routine.RX
            # Robots are caught at different lines of the same endless loop.
            if stuck_s(robot) >= HANG_S and not is_passing and routine not in seen:
                seen.add(routine)
                self._report(robot, stuck_s(robot))

    def _report(self, robot: RobotView, duration_s: float) -> None:
        subject = self.subject
        routine, pcs = robot.state.routine, robot.call_stack()
        if routine != Routine.MAIN and not robot.state.is_initialised:
            return  # The rule no-init names the cause.
        start = subject.firmware.library_name("kilo_start")
        exit_pc = self.source.entry("_exit")
        if exit_pc and exit_pc <= robot.cpu.pc <= self.source.entry("__stop_program"):
            main = routine == Routine.MAIN
            message = f"main() ends without calling {start}()" if main else "exit() is called"
            pcs = [self.source.entry("main")] if main else pcs
        elif routine == Routine.MAIN:
            message = f"main() has not reached {start}() after {HANG_S:g} s"
        elif routine == Routine.LOOP:
            message = "loop() leaves interrupts off, so the robot neither ticks nor hears"
        else:
            message = f"{subject.routine_name(routine)} has not returned after {HANG_S:g} s"
        if routine == Routine.LOOP and not pcs:
            pcs = [robot.state.loop_pc]
        since_s = robot.time_s - duration_s
        subject.report(subject.suspect("hang", "error", robot, message, pcs=pcs, time_s=since_s))


RULE = Rule(
    "hang",
    why=(
        "kilolib runs loop() and sends only after setup() returns, and counts ticks and "
        "receives only between callbacks."
    ),
    fix="Wait in loop(), by returning and testing again. main() must end in kilo_start().",
    monitors=(Hangs,),
)
