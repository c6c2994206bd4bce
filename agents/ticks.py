"""kilolib's timer interrupt, which counts ticks and decides when to send."""

from ..support.jit import inline, rare
from .calls import call_back, enter_interrupt, leave_interrupt, note_changes, points_to_ram, wait
from .infrared import AIR_CYCLES, MESSAGE_BYTES, is_receiving
from .intrinsics import read16, read32, write32
from .robot import NEVER, TICK_CYCLES, TIMER_TOP, Activity, Robot, Routine

_TIMER_COUNT_CYCLES = TICK_CYCLES // (TIMER_TOP + 1)


@rare
def _schedule_unusual_tick(robot: Robot) -> None:
    """Return to the regular beat after a back-off, and drop ticks that came too early to count."""
    if robot.timer_compare != TIMER_TOP:
        robot.next_tick_cycle -= (robot.timer_compare + 1) * _TIMER_COUNT_CYCLES
        robot.timer_compare = TIMER_TOP
    if robot.loses_ticks and robot.next_tick_cycle <= robot.cpu.cycles:
        missed = (robot.cpu.cycles - robot.next_tick_cycle) // TICK_CYCLES + 1
        robot.next_tick_cycle += missed * TICK_CYCLES
        robot.ticks_missed += missed


@inline
def ticks_before(robot: Robot, cycle: int) -> int:
    """Return how many ticks that have not been counted yet come before a cycle."""
    return max(cycle - robot.next_tick_cycle + TICK_CYCLES - 1, 0) // TICK_CYCLES


@inline
def count_quiet_ticks(robot: Robot, until_cycle: int) -> None:
    """Count at once the ticks before a cycle at which nothing else happens."""
    count = ticks_before(robot, min(until_cycle, robot.quiet_until_cycle, robot.send_tick_cycle))
    write32(robot.cpu.memory, robot.kilo_ticks, read32(robot.cpu.memory, robot.kilo_ticks) + count)
    robot.send_clock = (robot.send_clock + count * TIMER_TOP) & 0xFFFF
    robot.next_tick_cycle += count * TICK_CYCLES


@inline
def steady_until(robot: Robot) -> int:
    """Return the first tick at which the call that just ended might change something, or 0."""
    cpu = robot.cpu
    return (robot.next_tick_cycle + cpu.steady_ticks * TICK_CYCLES) * (cpu.changes == 0)  # type: ignore[no-any-return]


@inline
def tick(robot: Robot) -> None:
    memory = robot.cpu.memory
    write32(memory, robot.kilo_ticks, read32(memory, robot.kilo_ticks) + 1)
    robot.send_clock = (robot.send_clock + robot.timer_compare) & 0xFFFF
    is_send_tick = robot.next_tick_cycle >= robot.send_tick_cycle
    robot.pass_due |= robot.next_tick_cycle >= robot.quiet_until_cycle
    robot.next_tick_cycle += TICK_CYCLES
    if robot.timer_compare != TIMER_TOP or robot.next_tick_cycle <= robot.cpu.cycles:
        _schedule_unusual_tick(robot)
    if is_send_tick:
        robot.may_send, robot.silent_until_cycle = False, 0
        is_due = robot.send_clock > read16(memory, robot.kilo_tx_period)
        if is_due and robot.running and not is_receiving(robot):
            enter_interrupt(robot)
            call_back(robot, Routine.TX, read16(memory, robot.kilo_message_tx))


@inline
def plan_send(robot: Robot) -> int:
    """Return the cycle at which the robot may next want the channel."""
    memory = robot.cpu.memory
    if robot.routine == Routine.TX or robot.routine == Routine.BACK_OFF:
        robot.send_tick_cycle = NEVER
        return robot.cpu.cycles  # type: ignore[no-any-return]
    if not robot.running:  # it may be running by the next tick, and have set a callback
        robot.send_tick_cycle = robot.next_tick_cycle
    elif read16(memory, robot.kilo_message_tx) != robot.message_tx_dummy:
        missing = read16(memory, robot.kilo_tx_period) - robot.send_clock - robot.timer_compare
        silent_ticks = max(missing + TIMER_TOP, 0) // TIMER_TOP
        # A callback that returned NULL does so again, until something has changed.
        silent_until_cycle = min(robot.silent_until_cycle, robot.quiet_until_cycle)
        silent_ticks = max(silent_ticks, ticks_before(robot, silent_until_cycle))
        robot.send_tick_cycle = robot.next_tick_cycle + silent_ticks * TICK_CYCLES
    else:
        robot.send_tick_cycle = NEVER
    if robot.send_tick_cycle < robot.cpu.cycles - TICK_CYCLES:  # interrupts have long been off
        robot.send_tick_cycle += ticks_before(robot, robot.cpu.cycles) * TICK_CYCLES
    return robot.send_tick_cycle  # type: ignore[no-any-return]


@inline
def end_silence(robot: Robot, cycle: int) -> None:
    """Ask a silent robot for a message again from a cycle on, as one will have reached it."""
    robot.silent_until_cycle = 0
    first_tick_cycle = robot.next_tick_cycle + ticks_before(robot, cycle) * TICK_CYCLES
    robot.send_tick_cycle = min(robot.send_tick_cycle, first_tick_cycle)


@inline
def after_tx_callback(robot: Robot) -> None:
    note_changes(robot)
    cpu = robot.cpu
    address = read16(cpu.registers, 24)
    if address == 0:
        is_settled = (robot.inbox_count == 0) & (robot.timer_compare == TIMER_TOP)
        robot.silent_until_cycle = steady_until(robot) * (is_settled & (cpu.result_varies == 0))
        leave_interrupt(robot)
    elif points_to_ram(robot, address, MESSAGE_BYTES):
        robot.outgoing, robot.activity = address, Activity.AWAITING_CHANNEL


@inline
def complete_send(robot: Robot) -> None:
    """Spend the message's time on the air with interrupts off, and then report success."""
    robot.messages_sent += 1
    robot.send_clock = 0
    air_cycles = 0 if robot.lossless else AIR_CYCLES
    success_pc = read16(robot.cpu.memory, robot.kilo_message_tx_success)
    if success_pc == robot.message_tx_success_dummy:
        robot.cpu.cycles += air_cycles
        leave_interrupt(robot)
    else:
        call_back(robot, Routine.TX_SUCCESS, success_pc)
        wait(robot, air_cycles)


@rare
def back_off(robot: Robot) -> None:
    """Give up a send, and draw the time of the next try from the firmware's own `rand`."""
    if robot.rand:
        call_back(robot, Routine.BACK_OFF, robot.rand)
    else:
        leave_interrupt(robot)


@rare
def after_back_off(robot: Robot) -> None:
    """Set the timer to the drawn count. It then fires there as well, which adds a tick."""
    drawn = int(robot.cpu.registers[24])
    tick_cycle = robot.next_tick_cycle - (TIMER_TOP - drawn) * _TIMER_COUNT_CYCLES
    has_passed = tick_cycle <= robot.cpu.cycles
    robot.next_tick_cycle = tick_cycle + TICK_CYCLES if has_passed else tick_cycle
    robot.timer_compare, robot.saved_quiet_until_cycle = drawn, 0
    leave_interrupt(robot)
