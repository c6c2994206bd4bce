"""Run one robot's firmware on its own clock: passes of loop(), waits and interrupts."""

from ..firmware.avr.state import I
from ..support.jit import inline, out_of_line
from .calls import (
    is_interrupted,
)
from .infrared import BIT_CYCLES
from .interrupts import can_run, next_interrupt_cycle, receive, run_callback
from .main_program import run_main
from .pace import can_keep_pace, keep_pace
from .passes import is_asleep
from .robot import Activity, Robot
from .sleeping import count_ticks_in_bulk, sleep, sleep_through_echoes
from .ticks import (
    quiet_until,
    tick,
)


@inline
def _has_work(robot: Robot) -> bool:
    return robot.pass_due or robot.activity != Activity.BETWEEN_PASSES  # type: ignore[no-any-return]


@inline
def _after_masking(robot: Robot, due_cycle: int) -> None:
    cpu = robot.cpu
    cpu.awaits_interrupts = 0
    if cpu.flags[I] and cpu.cycles - due_cycle > 2 * BIT_CYCLES:
        robot.busy_until_cycle = cpu.cycles


@inline
def _go_on(robot: Robot, until_cycle: int, catches_up: bool) -> bool:
    """Run the main program or take an interrupt, whichever is next. Return False for neither."""
    cpu = robot.cpu
    if robot.next_message_cycle < robot.echo_until_cycle:
        sleep_through_echoes(robot, until_cycle)
    count_ticks_in_bulk(robot, until_cycle)
    due_cycle = next_interrupt_cycle(robot)
    must_run = _has_work(robot) and cpu.cycles < min(due_cycle, until_cycle)
    if must_run and is_asleep(robot):
        must_run = sleep(robot, until_cycle, catches_up)
        if not robot.pass_due:  # Now more ticks can be counted at once.
            return True
    if not must_run and cpu.flags[I]:
        if due_cycle >= until_cycle:
            return False
        if robot.next_message_cycle < robot.next_tick_cycle:
            receive(robot, due_cycle, until_cycle)
            return True
        tick(robot, due_cycle, until_cycle)
        due_cycle = next_interrupt_cycle(robot)
        if is_interrupted(robot) or is_asleep(robot) or cpu.cycles >= due_cycle:
            return True
        must_run = True
    if cpu.cycles >= until_cycle:
        return must_run
    cpu.awaits_interrupts = not must_run  # One is overdue, but they are off.
    run_main(robot, min(due_cycle, until_cycle) if must_run else until_cycle)
    if not must_run:
        _after_masking(robot, due_cycle)
    return True


@out_of_line
def _run_in_any_state(robot: Robot, until_cycle: int, catches_up: bool) -> None:
    while can_run(robot):
        if can_keep_pace(robot) and (keep_pace(robot, until_cycle) or not can_run(robot)):
            return
        if not is_interrupted(robot) and not _go_on(robot, until_cycle, catches_up):
            return
        if is_interrupted(robot):
            if robot.cpu.cycles >= until_cycle or not can_run(robot):
                return
            run_callback(robot, until_cycle)


@inline
def run_until(robot: Robot, until_cycle: int, catches_up: bool) -> None:
    """Do all that a robot does before a cycle. Code that is running may overshoot a little.

    Unless it `catches_up`, a sleeping robot's clock may stay behind.
    """
    if not (can_keep_pace(robot) and keep_pace(robot, until_cycle)):
        _run_in_any_state(robot, until_cycle, catches_up)


@inline
def next_activity_cycle(robot: Robot) -> int:
    """Return a cycle before which there is no need to run a robot, unless a message reaches it."""
    if robot.frames_waiting:
        return 0
    if is_interrupted(robot):
        return robot.cpu.cycles  # type: ignore[no-any-return]
    cycle: int = min(max(robot.next_tick_cycle, quiet_until(robot)), robot.next_message_cycle)
    runs = _has_work(robot) and (robot.is_paced or not is_asleep(robot))
    return min(cycle, robot.cpu.cycles) if runs else cycle
