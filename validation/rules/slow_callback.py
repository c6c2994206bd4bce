"""A callback that takes longer than a message is on the air."""

from ...agents.infrared import AIR_CYCLES
from ...agents.robot import MILLISECOND_CYCLES, TICK_CYCLES
from ...simulator.inspection.robot_view import RobotView
from ..callbacks import Callback, Callbacks
from ..rule import Rule
from ..subject import Monitor, Subject


class SlowCallbacks(Monitor):
    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self._reported: set[int] = set()
        subject.shared(Callbacks).listeners.append(self._examine)

    def _examine(self, robot: RobotView, call: Callback) -> None:
        subject, cycles = self.subject, robot.cpu.cycles - call.start_cycle
        if cycles <= AIR_CYCLES or call.pc in self._reported:
            return
        self._reported.add(call.pc)
        lost = "ticks and messages" if cycles > TICK_CYCLES else "messages"
        name = subject.routine_name(robot.state.routine)
        text = f"{name} takes {cycles / MILLISECOND_CYCLES:,.1f} ms, so {lost} are lost"
        time_s = call.start_cycle * robot.state.cycle_s
        subject.report(
            subject.suspect("slow-callback", "warning", robot, text, pcs=[call.pc], time_s=time_s)
        )


RULE = Rule(
    "slow-callback",
    why="Callbacks run inside interrupts, so meanwhile the robot is deaf and its clock stands.",
    fix="Only copy data and set a flag there, and leave delay(), printf and sums to loop().",
    monitors=(SlowCallbacks,),
)
