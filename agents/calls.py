"""Calling into firmware, interrupting it, making it wait, and stopping it."""

from ..firmware.avr.state import SIMULATOR_PC, I, Stop
from ..firmware.chip import RAM_END, RAM_START
from ..support.jit import inline, rare
from .intrinsics import read64, write16, write64
from .robot import TIMER_TOP, Activity, Hold, Robot, Routine

# What kilolib's interrupt handlers put on the stack before they call back, and the time that
# saving and restoring it takes.
INTERRUPT_FRAME_BYTES = 19
_INTERRUPT_CYCLES = 90

_LONGEST_SLEEP_TICKS = 2**20
_RETURN_ADDRESS = SIMULATOR_PC >> 8 | (SIMULATOR_PC & 0xFF) << 8  # the stack has it high byte first


@inline
def call(robot: Robot, routine: Routine, pc: int, sp: int) -> None:
    """Make the firmware's function at `pc` the next thing to run, with its frame below `sp`."""
    cpu = robot.cpu
    write16(cpu.memory, sp - 1, _RETURN_ADDRESS)
    cpu.sp, cpu.pc = sp - 2, pc
    cpu.changes, cpu.steady_ticks = robot.never_sleeps, _LONGEST_SLEEP_TICKS
    cpu.used_pointer = cpu.result_varies = 0
    robot.routine, robot.activity = routine, Activity.EXECUTING


@inline
def call_back(robot: Robot, routine: Routine, pc: int) -> None:
    """Call a function from within an interrupt."""
    sp = robot.loop_sp if robot.saved_activity == Activity.BETWEEN_PASSES else robot.saved_sp
    call(robot, routine, pc, sp - INTERRUPT_FRAME_BYTES)


@inline
def is_interrupted(robot: Robot) -> bool:
    return robot.routine >= Routine.RX  # type: ignore[no-any-return]


@rare
def _save_context(robot: Robot) -> None:
    cpu = robot.cpu
    for at in range(0, 32, 8):
        write64(robot.saved_registers, at, read64(cpu.registers, at))
    write64(robot.saved_registers, 32, read64(cpu.flags, 0))
    robot.saved_pc, robot.saved_wake_cycle = cpu.pc, robot.wake_cycle
    robot.saved_sp = checked_stack(robot)
    robot.interrupted_at_cycle = cpu.cycles
    robot.pass_had_effects = True
    cpu.registers[1] = 0  # as C expects, and a multiplication in progress may not have left it


@rare
def _restore_context(robot: Robot) -> None:
    cpu = robot.cpu
    for at in range(0, 32, 8):
        write64(cpu.registers, at, read64(robot.saved_registers, at))
    write64(cpu.flags, 0, read64(robot.saved_registers, 32))
    cpu.pc, cpu.sp = robot.saved_pc, robot.saved_sp
    # `delay` counts cycles, and does not see those that the interrupt took.
    robot.wake_cycle = robot.saved_wake_cycle + cpu.cycles - robot.interrupted_at_cycle
    cpu.changes = 1
    if robot.activity == Activity.WAITING:
        stay_quiet_until(robot, robot.wake_cycle)


@inline
def enter_interrupt(robot: Robot) -> None:
    robot.saved_activity, robot.saved_routine = robot.activity, robot.routine
    robot.saved_quiet_until_cycle, robot.quiet_until_cycle = robot.quiet_until_cycle, 0
    if robot.activity != Activity.BETWEEN_PASSES:
        _save_context(robot)
    robot.cpu.cycles += _INTERRUPT_CYCLES


@inline
def note_changes(robot: Robot) -> None:
    """After a callback that changed something, the next pass may do something new."""
    unchanged = robot.cpu.changes == 0
    robot.saved_quiet_until_cycle *= unchanged
    robot.echo_until_cycle *= unchanged
    robot.pass_due |= robot.exact_timing & (robot.saved_quiet_until_cycle == 0)


@inline
def leave_interrupt(robot: Robot) -> None:
    robot.activity, robot.routine = robot.saved_activity, robot.saved_routine
    robot.deaf_until_cycle = robot.cpu.cycles
    robot.cpu.flags[I] = 1
    if robot.activity == Activity.BETWEEN_PASSES:
        stay_quiet_until(robot, robot.saved_quiet_until_cycle)
    else:
        _restore_context(robot)


@inline
def stay_quiet_until(robot: Robot, cycle: int) -> None:
    """Let ticks before a cycle be counted all at once, if they come on time and on the beat."""
    on_the_beat = (robot.timer_compare == TIMER_TOP) & (robot.next_tick_cycle > robot.cpu.cycles)
    robot.quiet_until_cycle = cycle * (on_the_beat & (robot.cpu.flags[I] == 1))


@inline
def wait(robot: Robot, cycles: int) -> None:
    robot.wake_cycle = robot.cpu.cycles + cycles
    robot.activity = Activity.WAITING
    if not is_interrupted(robot):
        stay_quiet_until(robot, robot.wake_cycle)


@inline
def hold(robot: Robot, reason: Hold) -> None:
    robot.hold, robot.needs_attention = reason, True


@rare
def fail(robot: Robot, fault: int) -> None:
    robot.fault = fault
    hold(robot, Hold.FAULT)


@rare
def checked_stack(robot: Robot) -> int:
    """Return a stack pointer with room for an interrupt, failing the robot if it has none."""
    sp: int = robot.cpu.sp
    if max(robot.heap_start, RAM_START) + INTERRUPT_FRAME_BYTES < sp < RAM_END:
        return sp
    robot.cpu.address = sp
    fail(robot, Stop.STACK_OVERFLOW.value)
    return RAM_END - 1


@inline
def points_to_ram(robot: Robot, address: int, size: int) -> bool:
    """Check a pointer from the firmware, and fail the robot if it is wild."""
    if RAM_START <= address <= RAM_END - size:
        return True
    robot.cpu.address = address
    fail(robot, Stop.BAD_ACCESS.value)
    return False
