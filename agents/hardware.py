"""The I/O registers that firmware may use: motors, the serial port and the EEPROM."""

from ..firmware import peripherals as io
from ..firmware.chip import EEPROM_BYTES
from ..support.jit import rare
from .calls import hold, wait
from .drive import apply_motors
from .intrinsics import read16, write64
from .robot import NOMINAL_HZ, SERIAL_BYTES, Hold, Robot

_CHARACTER_CYCLES = NOMINAL_HZ * 10 // 38_400  # ten bits at debug.h's baud rate
_EEPROM_WRITE_CYCLES = 27_200  # 3.4 ms, from the data sheet
_LONGEST_SERIAL_ENTRY = 9
_NEWLINE = 10
_UART_READY = 0x60  # UDRE0 and TXC0
_UART_INTERRUPTS_AND_RECEIVER = 0xF0
_UART_TRANSMIT_PIN = 0x02
_EEPROM_READ, _EEPROM_WRITE, _EEPROM_INTERRUPT = 1, 2, 8
_WATCHDOG_CHANGE, _WATCHDOG_ON = 0x10, 0x48
_QUIET_READS = tuple(sorted(io.QUIET_READS))
_QUIET_WRITES = tuple(sorted(io.QUIET_WRITES))


@rare
def reset_registers(robot: Robot) -> None:
    memory = robot.cpu.memory
    for address in range(io.LED + 1):
        memory[address] = 0
    memory[io.UCSR0A] = _UART_READY


@rare
def _print(robot: Robot, character: int) -> None:
    robot.serial[robot.serial_length] = character
    robot.serial_length += 1
    if character == _NEWLINE:
        write64(robot.serial, robot.serial_length, robot.cpu.cycles)
        robot.serial_length += 8
    robot.needs_attention |= robot.serial_length > SERIAL_BYTES // 4
    if robot.serial_length > SERIAL_BYTES - _LONGEST_SERIAL_ENTRY:
        hold(robot, Hold.SERIAL_FULL)
    # The register is free again once the previous character has left, so formatting the next
    # one overlaps with sending this one.
    start_cycle = max(robot.serial_busy_until_cycle, robot.cpu.cycles)
    robot.serial_busy_until_cycle = start_cycle + _CHARACTER_CYCLES
    wait(robot, start_cycle - robot.cpu.cycles)


@rare
def _control_eeprom(robot: Robot, command: int) -> None:
    memory = robot.cpu.memory
    address = read16(memory, io.EEARL) % EEPROM_BYTES
    if command & _EEPROM_READ:
        memory[io.EEDR] = robot.eeprom[address]
    if command & _EEPROM_WRITE:
        robot.eeprom[address] = memory[io.EEDR]
        wait(robot, _EEPROM_WRITE_CYCLES)
    memory[io.EECR] = 0


@rare
def _note_unsupported(robot: Robot) -> None:
    if robot.unsupported_address == 0:
        robot.unsupported_address = robot.cpu.address
        robot.unsupported_pc = robot.cpu.previous_pc
        robot.needs_attention = True


@rare
def _is_harmless(address: int, value: int) -> bool:
    """Recognise what debug.h and kilolib's start-up code write."""
    if address == io.UCSR0B:
        return value & _UART_INTERRUPTS_AND_RECEIVER == 0
    if address == io.DDRD:
        return value & ~_UART_TRANSMIT_PIN == 0
    if address == io.WDTCSR:
        return value & _WATCHDOG_CHANGE != 0 or value & _WATCHDOG_ON == 0
    return address in _QUIET_WRITES


@rare
def after_write(robot: Robot) -> None:
    address = int(robot.cpu.address)
    value = int(robot.cpu.memory[address])
    robot.pass_had_effects = True
    if address == io.OCR2A or address == io.OCR2B:
        apply_motors(robot)
    elif address == io.UDR0:
        _print(robot, value)
    elif address == io.UCSR0A:
        robot.cpu.memory[address] |= _UART_READY
    elif address == io.EECR and not value & _EEPROM_INTERRUPT:
        _control_eeprom(robot, value)
    elif not _is_harmless(address, value):
        _note_unsupported(robot)


@rare
def after_read(robot: Robot) -> None:
    if int(robot.cpu.address) not in _QUIET_READS:
        _note_unsupported(robot)
