"""A shorter way through processor.py for the commonest busy robot of "fast" timing.

It measures distances, so every message wakes it, and it makes a brief pass after each tick.
"""

from ..firmware.avr.room import Room
from ..firmware.avr.state import I, Stop
from ..support.jit import inline, out_of_line
from .calls import (
    allow_pointers,
    forget,
    is_interrupted,
    is_known_idle,
    leave_interrupt,
)
from .infrared import distance_error_mm, measure_signal, take_message
from .interrupts import after_other_stop, next_interrupt_cycle, start_receiving
from .intrinsics import execute
from .main_program import has_ended_pass
from .passes import begin_pass, skip_passes
from .robot import TICK_CYCLES, Activity, Fate, Hold, Robot, Timing
from .ticks import (
    tick,
)

_FEW_TICKS = 4


@inline
def can_keep_pace(robot: Robot) -> bool:
    """Tell whether `keep_pace` applies. It would not pay for robots that sleep for long."""
    if not (robot.is_paced and robot.reads_signal) or robot.activity != Activity.BETWEEN_PASSES:
        return False
    is_usual = robot.running and robot.cpu.flags[I] and robot.timing == Timing.FAST
    return is_usual and robot.hold == Hold.NONE and robot.takes_shortcuts and not robot.is_module


@inline
def _hear(robot: Robot, cycle: int, until_cycle: int) -> bool:
    """Take a message, and return whether that is over."""
    error_mm = distance_error_mm(robot, robot.next_message_cycle)  # first, since it takes long
    message = take_message(robot)
    if message.fate != Fate.RECEIVED:
        return True
    robot.messages_received += 1
    if not start_receiving(robot, message, cycle):
        return False
    measure_signal(robot, message, error_mm)
    allow_pointers(robot, Room.MESSAGE_AND_SIGNAL.value)
    if robot.cpu.cycles >= until_cycle:
        return False
    robot.cpu.limit = until_cycle
    reason = execute(robot.cpu)
    if reason != Stop.RETURNED:
        if reason != Stop.PREEMPTED:
            after_other_stop(robot, reason)
        return False
    if robot.cpu.changes:
        forget(robot)
    leave_interrupt(robot)
    return True


@inline
def _make_paced_pass(robot: Robot) -> bool:
    """Return whether it is over, and no other is due."""
    if is_known_idle(robot):
        skip_passes(robot, robot.cpu.limit)
        return not robot.pass_due
    begin_pass(robot)
    return has_ended_pass(robot, execute(robot.cpu)) and not robot.pass_due


@inline
def _has_many_ticks(robot: Robot, until_cycle: int) -> bool:
    """Tell whether so many come in a row that counting them at once is quicker."""
    quiet_cycles = min(robot.next_message_cycle, until_cycle) - robot.next_tick_cycle
    return quiet_cycles > _FEW_TICKS * TICK_CYCLES  # type: ignore[no-any-return]


@out_of_line
def keep_pace(robot: Robot, until_cycle: int) -> bool:
    """Go on for as long as each pass and callback ends before the next is due.

    Return whether that has brought the robot to the cycle.
    """
    cpu = robot.cpu
    while True:
        due_cycle = next_interrupt_cycle(robot)
        if robot.pass_due:
            cpu.limit = min(due_cycle, until_cycle)
            if cpu.cycles >= cpu.limit or not _make_paced_pass(robot):
                return False
        if due_cycle >= until_cycle:
            return True
        if robot.next_message_cycle < robot.next_tick_cycle:
            if not _hear(robot, due_cycle, until_cycle):
                return False
        elif is_known_idle(robot) and _has_many_ticks(robot, until_cycle):
            return False
        else:
            tick(robot, due_cycle, until_cycle)
            if is_interrupted(robot):
                return False
