"""Run one robot's firmware on its own clock: passes of loop(), waits and interrupts."""

import numpy as np

from ..firmware.avr.state import I, Stop
from ..firmware.chip import RAM_END, RAM_START
from ..firmware.intercepts import Call
from ..firmware.peripherals import LED
from ..support.jit import inline, inner, rare
from .calls import (
    call,
    call_back,
    enter_interrupt,
    fail,
    is_interrupted,
    leave_interrupt,
    note_changes,
    stay_quiet_until,
    wait,
)
from .hardware import after_read, after_write
from .infrared import BIT_CYCLES, FIRST_SYSTEM_TYPE, is_echo, measure_signal, take_message
from .intrinsics import execute, ignores_second_argument, read16, read64, write16, write32, write64
from .kilolib import carry_out, obey
from .noise import mix
from .robot import NEVER, Activity, Fate, Hold, Robot, Routine
from .ticks import after_back_off, after_tx_callback, count_quiet_ticks, steady_until, tick

_LONGEST_IDLE_PASS_CYCLES = 4000  # a longer one may flash the LED, and end as it began
_PASS_CYCLES = 20  # of kilo_start's own loop, between two calls of loop()


@rare
def memory_digest(robot: Robot) -> np.uint64:
    """Hash all that outlasts a pass: the LED, globals, the heap, and main's part of the stack."""
    memory = robot.cpu.memory
    heap_end = min(max(robot.heap_start, read16(memory, robot.heap_end)), RAM_END)
    digest = np.uint64(memory[LED])
    for start, end in ((RAM_START, heap_end), (robot.loop_sp + 1, RAM_END)):
        for address in range(start, end, 8):
            word = read64(memory, address) << 8 * max(address + 8 - end, 0)
            digest += mix(np.uint64(word) + mix(np.uint64(address)))
    return digest


@inline
def _begin_pass(robot: Robot) -> None:
    robot.pass_due, robot.quiet_until_cycle, robot.echo_until_cycle = False, 0, 0
    if robot.exact_timing:
        robot.memory_digest, robot.pass_had_effects = memory_digest(robot), False
        robot.pass_start_cycle = robot.cpu.cycles
    robot.cpu.cycles += _PASS_CYCLES
    call(robot, Routine.LOOP, robot.loop_pc, robot.loop_sp)


@inline
def _end_pass(robot: Robot) -> None:
    robot.activity = Activity.BETWEEN_PASSES
    robot.may_read_message = robot.cpu.used_pointer
    # A pass that changed nothing would only be repeated, until an interrupt changes something
    # or `kilo_ticks` reaches a value that matters to it.
    stay_quiet_until(robot, steady_until(robot))
    robot.silent_until_cycle *= robot.cpu.changes == 0
    if robot.exact_timing:
        robot.pass_due |= robot.cpu.cycles - robot.pass_start_cycle > _LONGEST_IDLE_PASS_CYCLES
        robot.pass_due |= robot.pass_had_effects or memory_digest(robot) != robot.memory_digest


@inline
def _receive(robot: Robot) -> None:
    message = take_message(robot)
    if message.fate != Fate.RECEIVED:
        return
    robot.messages_received += 1
    if is_echo(robot, message.end_cycle, message.head, message.tail):
        robot.deaf_until_cycle = robot.cpu.cycles = robot.cpu.cycles + robot.echo_cycles
        return
    robot.echo_head, robot.echo_tail, robot.echo_until_cycle = message.head, message.tail, 0
    message_type = message.tail >> 8 & 0xFF
    if message_type >= FIRST_SYSTEM_TYPE:
        obey(robot, message_type)
        return
    cpu = robot.cpu
    write64(cpu.memory, robot.rx_msg, message.head)
    write32(cpu.memory, robot.rx_msg + 8, message.tail)
    robot.quiet_until_cycle *= not robot.may_read_message
    enter_interrupt(robot)
    write16(cpu.registers, 24, robot.rx_msg)
    write16(cpu.registers, 22, robot.rx_dist)
    call_back(robot, Routine.RX, read16(cpu.memory, robot.kilo_message_rx))
    robot.reads_distance |= not ignores_second_argument(cpu)
    if robot.reads_distance:
        measure_signal(robot, message.distance_mm2)


@inline
def _after_return(robot: Robot) -> None:
    if robot.routine == Routine.LOOP:
        _end_pass(robot)
    elif robot.routine == Routine.RX or robot.routine == Routine.TX_SUCCESS:
        note_changes(robot)
        leave_interrupt(robot)
    elif robot.routine == Routine.TX:
        after_tx_callback(robot)
    elif robot.routine == Routine.BACK_OFF:
        after_back_off(robot)
    elif robot.routine == Routine.SETUP:
        robot.activity = Activity.BETWEEN_PASSES
        robot.is_set_up = robot.pass_due = True
        robot.running = not robot.paused
    else:
        fail(robot, Stop.WILD_JUMP.value)


@rare
def _after_other_stop(robot: Robot, reason: int) -> None:
    robot.cpu.changes = 1
    if reason >= Call.KILO_INIT:
        carry_out(robot, reason)
    elif reason == Stop.IO_WRITE:
        after_write(robot)
    elif reason == Stop.IO_READ:
        after_read(robot)
    elif reason == Stop.SLEEP:
        wait(robot, max(robot.next_tick_cycle - robot.cpu.cycles, 0))
    elif reason != Stop.PREEMPTED:
        fail(robot, reason)


@inline
def _next_tick_that_matters(robot: Robot) -> int:
    cycle: int = max(robot.next_tick_cycle, min(robot.quiet_until_cycle, robot.send_tick_cycle))
    must_wait_for_turn = (cycle >= robot.send_tick_cycle) & (not robot.may_send)
    return max(cycle, NEVER * must_wait_for_turn)


@inline
def _resume_cycle(robot: Robot) -> int:
    """Return when the robot runs code again, if nothing interrupts it."""
    if robot.activity == Activity.BETWEEN_PASSES:
        return robot.cpu.cycles if robot.pass_due & robot.running else NEVER
    return robot.wake_cycle if robot.activity == Activity.WAITING else robot.cpu.cycles  # type: ignore[no-any-return]


@inline
def next_activity_cycle(robot: Robot) -> int:
    """Return a cycle before which there is no need to run a robot, unless a message reaches it."""
    return min(_next_tick_that_matters(robot), robot.next_message_cycle, _resume_cycle(robot))


@inline
def _execute(robot: Robot, until_cycle: int) -> None:
    """Run code until it returns, needs the simulator, or must make way for an interrupt."""
    cpu = robot.cpu
    robot.activity = Activity.EXECUTING
    cpu.limit, cpu.limit_cut = until_cycle, 0
    if is_interrupted(robot):
        reason = execute(cpu)
    else:
        due_cycle = min(_next_tick_that_matters(robot), robot.next_message_cycle, until_cycle)
        if cpu.flags[I]:
            cpu.limit = due_cycle
            reason = execute(cpu)
        else:
            cpu.limit_cut = until_cycle - due_cycle
            reason = execute(cpu)
            if cpu.cycles - due_cycle > 2 * BIT_CYCLES:
                robot.deaf_until_cycle = cpu.cycles
    if reason == Stop.RETURNED:
        _after_return(robot)
    else:
        _after_other_stop(robot, reason)


@inner
def _run_in_any_state(robot: Robot, until_cycle: int) -> bool:
    """Take the next interrupt, or run the next piece of code. Return False if there is none."""
    cpu = robot.cpu
    if robot.hold != Hold.NONE or robot.activity == Activity.AWAITING_CHANNEL:
        return False
    tick_cycle = _next_tick_that_matters(robot)
    due_cycle = min(tick_cycle, robot.next_message_cycle)
    if cpu.flags[I] == 0 or is_interrupted(robot):
        due_cycle = NEVER
    now = max(min(due_cycle, _resume_cycle(robot)), cpu.cycles)
    if now >= until_cycle:
        return False
    count_quiet_ticks(robot, now)
    cpu.cycles = now
    if due_cycle > now:
        if robot.activity == Activity.BETWEEN_PASSES:
            _begin_pass(robot)
        _execute(robot, until_cycle)
    elif tick_cycle != due_cycle:
        _receive(robot)
    elif robot.next_tick_cycle <= now:
        tick(robot)
    return True


@inline
def _returns_by(robot: Robot, limit_cycle: int) -> bool:
    """Run a call that has just been made, and deal with it if it stops in any other way."""
    robot.cpu.limit, robot.cpu.limit_cut = limit_cycle, 0
    reason = execute(robot.cpu)
    if reason != Stop.RETURNED:
        _after_other_stop(robot, reason)
    return reason == Stop.RETURNED


@inline
def _is_idle(robot: Robot) -> bool:
    between_passes = (robot.activity == Activity.BETWEEN_PASSES) & (robot.cpu.flags[I] == 1)
    return between_passes & (robot.hold == Hold.NONE) & (not robot.pass_due)  # type: ignore[no-any-return]


@inline
def _answer_message(robot: Robot, until_cycle: int) -> None:
    start_cycle = robot.cpu.cycles
    _receive(robot)
    if robot.routine == Routine.RX and _returns_by(robot, until_cycle):
        note_changes(robot)
        leave_interrupt(robot)
        steady_cycle = min(steady_until(robot), robot.quiet_until_cycle)
        robot.echo_until_cycle = steady_cycle * (not robot.reads_distance)
        robot.echo_cycles = robot.cpu.cycles - start_cycle


@inline
def _answer_tick(robot: Robot, until_cycle: int) -> None:
    tick(robot)
    if robot.routine == Routine.TX:
        if _returns_by(robot, until_cycle):
            after_tx_callback(robot)
    elif robot.pass_due & robot.running & (robot.next_tick_cycle > robot.cpu.cycles):
        _begin_pass(robot)
        limit_cycle = min(_next_tick_that_matters(robot), robot.next_message_cycle, until_cycle)
        if _returns_by(robot, limit_cycle):
            _end_pass(robot)


@inline
def only_listens(robot: Robot, until_cycle: int) -> bool:
    """Let a sleeping robot take its messages, for as long as they change nothing.

    Return True if that was all it had to do before a cycle. Its plans then still hold.
    """
    cpu = robot.cpu
    while _is_idle(robot) & (min(robot.quiet_until_cycle, robot.send_tick_cycle) >= until_cycle):
        now = max(robot.next_message_cycle, cpu.cycles)
        if now >= until_cycle:
            return True
        count_quiet_ticks(robot, now)
        cpu.cycles = now
        _answer_message(robot, until_cycle)
    return False


@inner
def run_until(robot: Robot, until_cycle: int) -> None:
    """Do all that a robot does before a cycle. Code that is running may overshoot a little."""
    cpu = robot.cpu
    while robot.activity != Activity.AWAITING_CHANNEL:
        if not _is_idle(robot):
            if not _run_in_any_state(robot, until_cycle):
                return
            continue
        # An idle robot whose calls return at once is by far the commonest, and needs few tests.
        tick_cycle = _next_tick_that_matters(robot)
        now = max(min(tick_cycle, robot.next_message_cycle), cpu.cycles)
        if now >= until_cycle:
            return
        count_quiet_ticks(robot, now)
        cpu.cycles = now
        if robot.next_message_cycle < tick_cycle:
            _answer_message(robot, until_cycle)
        elif robot.next_tick_cycle <= now:
            _answer_tick(robot, until_cycle)
