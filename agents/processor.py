"""Run one robot's firmware on its own clock: passes of loop(), waits and interrupts."""

import numpy as np

from ..firmware.avr.emitter import PC_MASK
from ..firmware.avr.room import Room
from ..firmware.avr.state import I, Stop
from ..firmware.intercepts import Call
from ..support.jit import inline, inner, out_of_line, rare
from .calls import (
    allow_pointers,
    call_back,
    callback_repeats_until,
    enter_interrupt,
    fail,
    forget,
    is_interrupted,
    is_known_idle,
    leave_interrupt,
    skip_interrupt,
    wait,
)
from .hardware import after_read, after_write
from .infrared import AIR_CYCLES, BIT_CYCLES, FIRST_SYSTEM_TYPE, distance_error_mm, measure_signal, oldest, take_message
from .intrinsics import execute, program_at, read16, write16, write32, write64
from .kilolib import after_setup, carry_out, obey, start_or_idle
from .module import after_module_pass, receive_in_module
from .passes import begin_pass, call_loop, end_pass, is_asleep, is_restless, skip_passes
from .robot import NEVER, Activity, Fate, Hold, Robot, Routine, Timing
from .ticks import (
    after_back_off,
    after_tx_callback,
    can_count_ticks,
    count_quiet_ticks,
    count_ticks_before,
    is_asking,
    quiet_until,
    tick,
)


@rare
def _after_other_stop(robot: Robot, reason: int) -> None:
    if reason >= Call.KILO_INIT:
        carry_out(robot, reason)
    elif reason == Stop.IO_WRITE:
        after_write(robot)
    elif reason == Stop.IO_READ:
        after_read(robot)
    elif reason == Stop.SLEEP:
        robot.cpu.had_effects = 1
        wait(robot, max(robot.next_tick_cycle - robot.cpu.cycles, 0))
    else:
        fail(robot, reason)


# Interrupts


@inline
def _receive(robot: Robot, cycle: int, until_cycle: int) -> None:
    cpu, end_cycle, error_mm = robot.cpu, robot.next_message_cycle, np.float32(0)
    if robot.reads_signal:  # Drawn first, since it takes long to be ready.
        error_mm = distance_error_mm(robot, end_cycle)
    message = take_message(robot)
    if message.fate != Fate.RECEIVED:
        return
    robot.messages_received += 1
    if _is_skipped(robot, message, cycle, until_cycle):
        skip_interrupt(robot, cycle, robot.echo_cycles)
        return
    if robot.is_module:
        receive_in_module(robot, message, cycle)
        return
    robot.has_digest = False
    robot.echo_head, robot.echo_tail, robot.echo_until_cycle = message.head, message.tail, 0
    write64(cpu.memory, robot.rx_msg, message.head)
    write32(cpu.memory, robot.rx_msg + 8, message.tail)
    message_type = message.tail >> 8 & 0xFF
    if message_type >= FIRST_SYSTEM_TYPE:
        obey(robot, message_type, cycle)
        return
    was_read = cpu.minds_messages and robot.activity != Activity.BETWEEN_PASSES
    if was_read or (robot.idle_is_fragile and is_known_idle(robot)):
        forget(robot)
    enter_interrupt(robot, cycle)
    write16(cpu.registers, 24, robot.rx_msg)
    write16(cpu.registers, 22, robot.rx_dist)
    call_back(robot, Routine.RX, read16(cpu.memory, robot.kilo_message_rx))
    if not robot.reads_signal:
        robot.reads_signal = not program_at(cpu.program).ignores_second_argument[cpu.pc & PC_MASK]
        if robot.reads_signal:
            error_mm = distance_error_mm(robot, end_cycle)
    allow_pointers(robot, Room.MESSAGE.value + robot.reads_signal)
    if robot.reads_signal:
        measure_signal(robot, message, error_mm)


@inline
def _is_skipped(robot: Robot, message: Robot, cycle: int, until_cycle: int) -> bool:
    if robot.echo_until_cycle < robot.next_tick_cycle or cycle + robot.echo_cycles >= until_cycle:
        return False
    return (message.head == robot.echo_head) & (message.tail == robot.echo_tail)  # type: ignore[no-any-return]


@inline
def _after_callback(robot: Robot) -> None:
    if robot.cpu.changes:
        forget(robot)
    if robot.routine == Routine.RX:
        if not robot.reads_signal:
            robot.echo_until_cycle = callback_repeats_until(robot)
            robot.echo_cycles = robot.cpu.cycles - robot.interrupt_cycle
        leave_interrupt(robot)
    elif robot.routine == Routine.TX:
        after_tx_callback(robot)
    elif robot.routine == Routine.BACK_OFF:
        after_back_off(robot)
    else:
        leave_interrupt(robot)


@inline
def _run_callback(robot: Robot, until_cycle: int) -> None:
    robot.activity, robot.cpu.limit = Activity.EXECUTING, until_cycle
    reason = execute(robot.cpu)
    if reason == Stop.RETURNED:
        _after_callback(robot)
    elif reason != Stop.PREEMPTED:
        _after_other_stop(robot, reason)


@inline
def finish_asking(robot: Robot, until_cycle: int) -> None:
    """Let `kilo_message_tx` or a back-off run on ahead of the world, and nothing else."""
    while is_asking(robot):
        if not _can_run(robot) or robot.cpu.cycles >= until_cycle:
            return
        _run_callback(robot, until_cycle)


# The main program


@inner
def _run_restless_passes(robot: Robot) -> int:
    """Run passes back to back without judging them, and return why the last one stopped."""
    cpu = robot.cpu
    forget(robot)
    while True:
        call_loop(robot)
        reason = execute(cpu)
        if (
            (reason != Stop.RETURNED)
            | (cpu.cycles >= cpu.limit)
            | (cpu.changes == 0)
            | (cpu.flags[I] == 0)
        ):
            return reason


@inline
def _run_main(robot: Robot, limit_cycle: int) -> None:
    """Run code until it sleeps, needs the simulator, or must make way for an interrupt."""
    cpu = robot.cpu
    cpu.limit = limit_cycle
    if robot.activity == Activity.BETWEEN_PASSES and not robot.running and not start_or_idle(robot):
        return
    while True:
        if not _has_ended_pass(robot, _run_pass(robot)):
            return
        if robot.is_module:
            after_module_pass(robot)
            return
        if robot.is_paced or cpu.cycles >= cpu.limit or is_known_idle(robot):
            return
        if not (robot.running & robot.pass_due) or cpu.awaits_interrupts:
            return


@inline
def _run_pass(robot: Robot) -> int:
    """Start or go on with a pass of loop(), or go on with main() or setup()."""
    if robot.activity != Activity.BETWEEN_PASSES:
        robot.activity = Activity.EXECUTING
    elif is_restless(robot) and (not robot.is_paced or robot.is_module) and robot.cpu.changes:
        return _run_restless_passes(robot)
    else:
        begin_pass(robot)
    return execute(robot.cpu)


@inline
def _has_ended_pass(robot: Robot, reason: int) -> bool:
    """See to a stop of the main program."""
    if (robot.cpu.changes or robot.cpu.minds_messages) and not is_known_idle(robot):
        robot.echo_until_cycle = robot.silent_until_cycle = 0
    if reason != Stop.RETURNED or robot.routine != Routine.LOOP:
        _after_main(robot, reason)
        return False
    end_pass(robot)
    return True


@inline
def _after_main(robot: Robot, reason: int) -> None:
    if reason != Stop.RETURNED:
        if reason != Stop.PREEMPTED:
            _after_other_stop(robot, reason)
    elif robot.routine == Routine.SETUP:
        after_setup(robot)
    else:
        fail(robot, Stop.WILD_JUMP.value)


@inline
def _can_run(robot: Robot) -> bool:
    return robot.hold == Hold.NONE and robot.activity != Activity.AWAITING_CHANNEL  # type: ignore[no-any-return]


@inline
def _has_work(robot: Robot) -> bool:
    return robot.pass_due or robot.activity != Activity.BETWEEN_PASSES  # type: ignore[no-any-return]


@inline
def _sleeps_through_message(robot: Robot, cycle: int, until_cycle: int) -> bool:
    message = oldest(robot)
    is_void = message.fate != Fate.RECEIVED or _is_skipped(robot, message, cycle, until_cycle)
    return is_void and not robot.idle_is_fragile


@inline
def _due_cycle(robot: Robot) -> int:
    """Return when the next interrupt starts."""
    return max(min(robot.next_tick_cycle, robot.next_message_cycle), robot.busy_until_cycle)  # type: ignore[no-any-return]


@inline
def _sleep(robot: Robot, until_cycle: int, catches_up: bool) -> bool:
    """Skip what a sleeping robot does before its next interrupt. Return whether it must run."""
    cpu, due_cycle = robot.cpu, _due_cycle(robot)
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
def _sleep_through_echoes(robot: Robot, until_cycle: int) -> None:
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
def _count_ticks_in_bulk(robot: Robot, until_cycle: int) -> None:
    if robot.next_tick_cycle < robot.idle_until_cycle or robot.next_tick_cycle < robot.cpu.cycles:
        horizon_cycle = min(until_cycle, robot.next_message_cycle)
        if robot.next_tick_cycle < horizon_cycle:
            count_quiet_ticks(robot, horizon_cycle)


@inline
def _go_on(robot: Robot, until_cycle: int, catches_up: bool) -> bool:
    """Run the main program or take an interrupt, whichever is next. Return False for neither."""
    cpu = robot.cpu
    if robot.next_message_cycle < robot.echo_until_cycle:
        _sleep_through_echoes(robot, until_cycle)
    _count_ticks_in_bulk(robot, until_cycle)
    due_cycle = _due_cycle(robot)
    must_run = _has_work(robot) and cpu.cycles < min(due_cycle, until_cycle)
    if must_run and is_asleep(robot):
        must_run = _sleep(robot, until_cycle, catches_up)
        if not robot.pass_due:  # Now more ticks can be counted at once.
            return True
    if not must_run and cpu.flags[I]:
        if due_cycle >= until_cycle:
            return False
        if robot.next_message_cycle < robot.next_tick_cycle:
            _receive(robot, due_cycle, until_cycle)
            return True
        tick(robot, due_cycle, until_cycle)
        due_cycle = _due_cycle(robot)
        if is_interrupted(robot) or is_asleep(robot) or cpu.cycles >= due_cycle:
            return True
        must_run = True
    if cpu.cycles >= until_cycle:
        return must_run  # type: ignore[no-any-return]
    cpu.awaits_interrupts = not must_run  # One is overdue, but they are off.
    _run_main(robot, min(due_cycle, until_cycle) if must_run else until_cycle)
    if not must_run:
        _after_masking(robot, due_cycle)
    return True


@inline
def _after_masking(robot: Robot, due_cycle: int) -> None:
    cpu = robot.cpu
    cpu.awaits_interrupts = 0
    if cpu.flags[I] and cpu.cycles - due_cycle > 2 * BIT_CYCLES:
        robot.busy_until_cycle = cpu.cycles


@inline
def _is_chatting_at_a_pace(robot: Robot) -> bool:
    """Tell whether `_keep_pace` applies. It would not pay for robots that sleep for long."""
    if not (robot.is_paced and robot.reads_signal) or robot.activity != Activity.BETWEEN_PASSES:
        return False
    is_usual = robot.running and robot.cpu.flags[I] and robot.timing == Timing.FAST
    return is_usual and robot.takes_shortcuts and not robot.is_module  # type: ignore[no-any-return]


@inline
def _keep_pace(robot: Robot, until_cycle: int) -> bool:
    """Do what `_go_on` would, for as long as each pass and callback ends before the next begins.

    Return whether that has brought the robot to the cycle.
    """
    cpu = robot.cpu
    while True:
        due_cycle = _due_cycle(robot)
        if robot.pass_due:
            cpu.limit = min(due_cycle, until_cycle)
            if cpu.cycles >= cpu.limit or not _make_paced_pass(robot):
                return False
        if due_cycle >= until_cycle:
            return True
        if robot.next_message_cycle < robot.next_tick_cycle:
            _receive(robot, due_cycle, until_cycle)
            if robot.routine != Routine.RX:  # It was lost, or a system message.
                if robot.pass_due or not robot.running:
                    return False
            elif cpu.cycles >= until_cycle or not _make_callback(robot, until_cycle):
                return False
        elif is_known_idle(robot) and robot.next_message_cycle >= until_cycle:
            return False
        else:
            tick(robot, due_cycle, until_cycle)
            if is_interrupted(robot):
                return False


@inline
def _make_callback(robot: Robot, until_cycle: int) -> bool:
    robot.cpu.limit = until_cycle
    reason = execute(robot.cpu)
    if reason != Stop.RETURNED:
        _after_main(robot, reason)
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
    if not _has_ended_pass(robot, execute(robot.cpu)):
        return False
    return not robot.pass_due


@out_of_line
def run_until(robot: Robot, until_cycle: int, catches_up: bool) -> None:
    """Do all that a robot does before a cycle. Code that is running may overshoot a little.

    Unless it `catches_up`, a sleeping robot's clock may stay behind.
    """
    while _can_run(robot):
        if _is_chatting_at_a_pace(robot) and _keep_pace(robot, until_cycle):
            return
        if not _can_run(robot):
            return
        if not is_interrupted(robot) and not _go_on(robot, until_cycle, catches_up):
            return
        if is_interrupted(robot):
            if robot.cpu.cycles >= until_cycle or not _can_run(robot):
                return
            _run_callback(robot, until_cycle)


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
