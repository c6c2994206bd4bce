"""Let time pass for a robot whose passes would change nothing. robot.py says how that is known."""

from ..support.jit import inline
from .calls import (
    skip_interrupt,
)
from .infrared import AIR_CYCLES, oldest, take_message
from .interrupts import is_skipped, next_interrupt_cycle
from .passes import is_asleep, skip_passes
from .robot import Fate, Robot
from .ticks import (
    can_count_ticks,
    count_quiet_ticks,
    count_ticks_before,
)


@inline
def _sleeps_through_message(robot: Robot, cycle: int, until_cycle: int) -> bool:
    message = oldest(robot)
    is_void = message.fate != Fate.RECEIVED or is_skipped(robot, message, cycle, until_cycle)
    return is_void and not robot.idle_is_fragile


@inline
def sleep(robot: Robot, until_cycle: int, catches_up: bool) -> bool:
    """Skip what a sleeping robot does before its next interrupt. Return whether it must run."""
    cpu, due_cycle = robot.cpu, next_interrupt_cycle(robot)
    if not robot.is_paced:
        if due_cycle >= until_cycle:
            if not catches_up:
                return False
        elif robot.next_message_cycle < robot.next_tick_cycle and _sleeps_through_message(
            robot, due_cycle, until_cycle
        ):
            return False
    skip_passes(robot, min(due_cycle, until_cycle))
    return robot.pass_due and cpu.cycles < min(due_cycle, until_cycle)  # type: ignore[no-any-return]


@inline
def sleep_through_echoes(robot: Robot, until_cycle: int) -> None:
    """Take a run of repeated messages, and only then count the ticks that came between them."""
    # No pass that one of those ticks falls into may last until something else happens.
    margin = robot.idle_pass_cycles + robot.echo_cycles
    if robot.is_paced or robot.idle_is_fragile or robot.lossless or margin >= AIR_CYCLES:
        return
    if not (is_asleep(robot) and can_count_ticks(robot)):
        return
    end_cycle = min(robot.echo_until_cycle, robot.idle_until_cycle, robot.send_tick_cycle)
    end_cycle, last_cycle = min(end_cycle, until_cycle) - margin, 0
    while max(robot.next_message_cycle, robot.busy_until_cycle) < end_cycle:
        message = oldest(robot)
        is_repeat = (message.head == robot.echo_head) & (message.tail == robot.echo_tail)
        if not (is_repeat | (message.fate != Fate.RECEIVED)):
            break
        last_cycle = message.end_cycle
        if take_message(robot).fate == Fate.RECEIVED:
            robot.messages_received += 1
            skip_interrupt(robot, max(last_cycle, robot.busy_until_cycle), robot.echo_cycles)
    if last_cycle >= robot.next_tick_cycle:
        count_ticks_before(robot, last_cycle + 1)


@inline
def count_ticks_in_bulk(robot: Robot, until_cycle: int) -> None:
    if robot.next_tick_cycle < robot.idle_until_cycle or robot.next_tick_cycle < robot.cpu.cycles:
        horizon_cycle = min(until_cycle, robot.next_message_cycle)
        if robot.next_tick_cycle < horizon_cycle:
            count_quiet_ticks(robot, horizon_cycle)
