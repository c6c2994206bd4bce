"""What the intercepted kilolib functions do, and how a robot obeys system messages."""

from enum import IntEnum

from ..firmware.avr.state import I
from ..firmware.chip import RAM_END
from ..firmware.intercepts import Call
from ..firmware.peripherals import OCR2A, OCR2B
from ..support.jit import rare
from .calls import call, checked_stack, fail, hold, is_interrupted, points_to_ram, wait
from .drive import apply_motors, stop_motors
from .hardware import reset_registers
from .infrared import estimate_distance, is_receiving, signal_at
from .intrinsics import read16, write16, write32
from .noise import normal, random_bits
from .robot import DIAMETER_MM, MILLISECOND_CYCLES, Activity, Hold, Robot, Routine

DEFAULT_TX_PERIOD = 3906
SPINUP_MS = 15

# Where a calibrated robot's EEPROM has them.
EEPROM_UID = 0xB0
EEPROM_TURN_LEFT, EEPROM_TURN_RIGHT = 0x05, 0x09
EEPROM_STRAIGHT_LEFT, EEPROM_STRAIGHT_RIGHT = 0x0C, 0x14

# Estimated from the conversions and float operations that the original does.
_CONVERSION_CYCLES = 140
_TEMPERATURE_CYCLES = 1700
_RAND_HARD_CYCLES = 4000
_ESTIMATE_DISTANCE_CYCLES = 2000

_DISTANCE_TABLE_ROWS, _DISTANCE_TABLE_STEP_MM = 14, 5


class SystemType(IntEnum):
    BOOT = 0x80
    RESET = 0x83
    SLEEP = 0x84  # from here on all but RUN pause the program
    RUN = 0x88
    READUID = 0x89
    CALIB = 0x8A


@rare
def restart(robot: Robot) -> None:
    """Reset the processor. SRAM and EEPROM keep their content, as on the chip."""
    cpu = robot.cpu
    reset_registers(robot)
    robot.motors_enabled = robot.is_set_up = robot.running = robot.pass_due = False
    robot.quiet_until_cycle = robot.silent_until_cycle = robot.echo_until_cycle = 0
    apply_motors(robot)
    cpu.pc, cpu.sp, cpu.flags[I] = robot.reset, RAM_END - 1, 0
    write16(cpu.memory, robot.heap_end, 0)
    robot.routine, robot.activity = Routine.MAIN, Activity.EXECUTING


@rare
def _kilo_init(robot: Robot) -> None:
    memory, eeprom = robot.cpu.memory, robot.eeprom
    write32(memory, robot.kilo_ticks, 0)
    write16(memory, robot.kilo_tx_period, DEFAULT_TX_PERIOD)
    write16(memory, robot.kilo_uid, read16(eeprom, EEPROM_UID))
    memory[robot.kilo_turn_left] = eeprom[EEPROM_TURN_LEFT]
    memory[robot.kilo_turn_right] = eeprom[EEPROM_TURN_RIGHT]
    memory[robot.kilo_straight_left] = eeprom[EEPROM_STRAIGHT_LEFT]
    memory[robot.kilo_straight_right] = eeprom[EEPROM_STRAIGHT_RIGHT]
    for row in range(_DISTANCE_TABLE_ROWS):
        low, high = signal_at(DIAMETER_MM + row * _DISTANCE_TABLE_STEP_MM)
        write16(memory, robot.kilo_irlow + 2 * row, low)
        write16(memory, robot.kilo_irhigh + 2 * row, high)
    robot.motors_enabled = True
    robot.cpu.flags[I] = 1


@rare
def _kilo_start(robot: Robot) -> None:
    cpu = robot.cpu
    robot.setup_pc, robot.loop_pc = read16(cpu.registers, 24), read16(cpu.registers, 22)
    hold(robot, Hold.STARTING)
    robot.loop_sp = checked_stack(robot)
    robot.routine, robot.activity = Routine.MAIN, Activity.BETWEEN_PASSES
    if not robot.paused:
        _begin_setup(robot)


@rare
def _begin_setup(robot: Robot) -> None:
    call(robot, Routine.SETUP, robot.setup_pc, robot.loop_sp)
    wait(robot, max(robot.start_cycle - robot.cpu.cycles, 0))


@rare
def _read_sensor(robot: Robot, value: float, noise_sd: float, cycles: int) -> int:
    robot.pass_had_effects = True
    if is_receiving(robot):
        robot.cpu.cycles += 10
        return -1
    robot.cpu.cycles += cycles
    return int(min(max(value + noise_sd * normal(robot), 0.0), 1023.0) + 0.5)


@rare
def _delay(robot: Robot, duration_ms: int) -> None:
    wait(robot, duration_ms * MILLISECOND_CYCLES)
    if duration_ms and not is_interrupted(robot):
        robot.pass_due = robot.pass_had_effects = True


@rare
def _answer(robot: Robot, function: int) -> int:
    """Return what one of kilolib's sensing functions returns. Any other call is a fault."""
    if function == Call.GET_AMBIENTLIGHT:
        return _read_sensor(robot, robot.light, robot.light_noise_sd, _CONVERSION_CYCLES)
    if function == Call.GET_VOLTAGE:
        return _read_sensor(robot, robot.voltage, robot.sensor_noise_sd, _CONVERSION_CYCLES)
    if function == Call.GET_TEMPERATURE:
        return _read_sensor(robot, robot.temperature, robot.sensor_noise_sd, _TEMPERATURE_CYCLES)
    if function == Call.RAND_HARD:
        robot.pass_had_effects = True
        robot.cpu.cycles += _RAND_HARD_CYCLES
        return random_bits(robot) & 0xFF
    if function == Call.ESTIMATE_DISTANCE:
        address = read16(robot.cpu.registers, 24)
        robot.cpu.cycles += _ESTIMATE_DISTANCE_CYCLES
        return estimate_distance(robot, address) if points_to_ram(robot, address, 4) else 0
    fail(robot, function)
    return 0


@rare
def carry_out(robot: Robot, function: int) -> None:
    """Do the work of an intercepted function. Its first argument and result are in r25:r24."""
    if function == Call.DELAY:
        _delay(robot, read16(robot.cpu.registers, 24))
    elif function == Call.SPINUP_MOTORS:
        robot.cpu.memory[OCR2A] = robot.cpu.memory[OCR2B] = 255
        apply_motors(robot)
        _delay(robot, SPINUP_MS)
    elif function == Call.KILO_INIT:
        _kilo_init(robot)
    elif function == Call.KILO_START:
        _kilo_start(robot)
    elif function == Call.ABORT:
        fail(robot, function)
    else:
        write16(robot.cpu.registers, 24, _answer(robot, function))


@rare
def obey(robot: Robot, message_type: int) -> None:
    """Act on a system message. The calibration modes and the LED's signals are left out."""
    robot.quiet_until_cycle = 0
    if message_type == SystemType.RUN:
        if robot.paused:
            robot.paused, robot.motors_enabled = False, True
            robot.running = robot.pass_due = robot.is_set_up
            if robot.activity == Activity.BETWEEN_PASSES and not robot.is_set_up:
                _begin_setup(robot)
        return
    robot.motors_enabled = False
    stop_motors(robot)
    if message_type == SystemType.BOOT or SystemType.RESET <= message_type <= SystemType.CALIB:
        robot.paused, robot.running = True, False
    if message_type == SystemType.RESET:
        restart(robot)
