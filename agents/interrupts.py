"""Take a message, and run the firmware's callbacks."""

from ..firmware.avr.emitter import PC_MASK
from ..firmware.avr.room import Room
from ..firmware.avr.state import Stop
from ..firmware.intercepts import Call
from ..support.jit import inline, rare
from .calls import (
    allow_pointers,
    call_back,
    callback_repeats_until,
    enter_interrupt,
    fail,
    forget,
    is_known_idle,
    leave_interrupt,
    skip_interrupt,
    wait,
)
from .hardware import after_read, after_write
from .infrared import (
    FIRST_SYSTEM_TYPE,
    measure_signal_apart,
    take_message,
)
from .intrinsics import execute, program_at, read16, write16, write32, write64
from .kilolib import carry_out, obey
from .module import receive_in_module
from .robot import Activity, Fate, Hold, Robot, Routine
from .ticks import (
    after_back_off,
    after_tx_callback,
    is_asking,
)


@inline
def can_run(robot: Robot) -> bool:
    return robot.hold == Hold.NONE and robot.activity != Activity.AWAITING_CHANNEL  # type: ignore[no-any-return]


@inline
def next_interrupt_cycle(robot: Robot) -> int:
    """Return when the next interrupt starts."""
    return max(min(robot.next_tick_cycle, robot.next_message_cycle), robot.busy_until_cycle)  # type: ignore[no-any-return]


@rare
def after_other_stop(robot: Robot, reason: int) -> None:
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


@inline
def is_skipped(robot: Robot, message: Robot, cycle: int, until_cycle: int) -> bool:
    if robot.echo_until_cycle < robot.next_tick_cycle or cycle + robot.echo_cycles >= until_cycle:
        return False
    return (message.head == robot.echo_head) & (message.tail == robot.echo_tail)  # type: ignore[no-any-return]


@inline
def start_receiving(robot: Robot, message: Robot, cycle: int) -> bool:
    """Put a message into the firmware's buffer. Return whether its callback is now to run."""
    cpu, head, tail = robot.cpu, message.head, message.tail
    robot.has_digest = False
    write64(cpu.memory, robot.rx_msg, head)
    write32(cpu.memory, robot.rx_msg + 8, tail)
    if tail >> 8 & 0xFF >= FIRST_SYSTEM_TYPE:
        obey(robot, tail >> 8 & 0xFF, cycle)
        return False
    was_read = cpu.minds_messages and robot.activity != Activity.BETWEEN_PASSES
    if was_read or (robot.idle_is_fragile and is_known_idle(robot)):
        forget(robot)
    enter_interrupt(robot, cycle)
    write16(cpu.registers, 24, robot.rx_msg)
    write16(cpu.registers, 22, robot.rx_dist)
    call_back(robot, Routine.RX, read16(cpu.memory, robot.kilo_message_rx))
    return True


@inline
def receive(robot: Robot, cycle: int, until_cycle: int) -> None:
    cpu, message = robot.cpu, take_message(robot)
    if message.fate != Fate.RECEIVED:
        return
    robot.messages_received += 1
    if is_skipped(robot, message, cycle, until_cycle):
        skip_interrupt(robot, cycle, robot.echo_cycles)
        return
    if robot.is_module:
        receive_in_module(robot, message, cycle)
        return
    robot.echo_head, robot.echo_tail, robot.echo_until_cycle = message.head, message.tail, 0
    if not start_receiving(robot, message, cycle):
        return
    if not robot.reads_signal:
        robot.reads_signal = not program_at(cpu.program).ignores_second_argument[cpu.pc & PC_MASK]
        if not robot.reads_signal:
            allow_pointers(robot, Room.MESSAGE.value)
            return
    measure_signal_apart(robot, message)
    allow_pointers(robot, Room.MESSAGE_AND_SIGNAL.value)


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
def run_callback(robot: Robot, until_cycle: int) -> None:
    robot.activity, robot.cpu.limit = Activity.EXECUTING, until_cycle
    reason = execute(robot.cpu)
    if reason == Stop.RETURNED:
        _after_callback(robot)
    elif reason != Stop.PREEMPTED:
        after_other_stop(robot, reason)


@inline
def finish_asking(robot: Robot, until_cycle: int) -> None:
    """Let `kilo_message_tx` or a back-off run on ahead of the world, and nothing else."""
    while is_asking(robot):
        if not can_run(robot) or robot.cpu.cycles >= until_cycle:
            return
        run_callback(robot, until_cycle)
