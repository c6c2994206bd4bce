"""Translate a firmware image: gather what its symbols tell about the code, and compile that."""

from dataclasses import replace
from typing import cast

from ..errors import InputError
from ..support.cache import digest
from ..support.source_digest import source_digest
from . import peripherals
from .avr.code import Code
from .avr.emitter import PC_MASK
from .avr.instructions import Instruction, decode
from .avr.native import Program
from .avr.shortcuts import SHORTCUTS
from .avr.state import FLASH_WORDS
from .chip import RAM_END, RAM_START
from .image import Firmware
from .intercepts import INTERCEPTS, kilo_init_closing_streams

_VECTOR_TABLE_BYTES = 0x68


def start_pc(firmware: Firmware) -> int:
    """Return where the reset vector leads."""
    first, second = (int.from_bytes(firmware.flash[at : at + 2], "little") for at in (0, 2))
    instruction = decode(first)
    if instruction is None or instruction.name not in ("JMP", "RJMP"):
        raise InputError(
            "its flash does not start with a reset vector",
            file=firmware.name,
            fix="Link it as an ordinary program for the ATmega328P, at address 0.",
        )
    target = cast(int, instruction.operands(first, second)["k"])
    return (target + (instruction.name == "RJMP")) & PC_MASK


def _words(data: bytes, step: int) -> frozenset[int]:
    return frozenset(
        int.from_bytes(data[at : at + 2], "little") for at in range(0, len(data), step)
    )


def _intercepts(firmware: Firmware) -> tuple[Instruction, ...]:
    streams_address = firmware.data_symbols.get("__iob")
    # `fdevopen` only makes its stream `stdout` if that is still null.
    if streams_address is None or "fdevopen" in firmware.code_symbols:
        return INTERCEPTS
    return (*INTERCEPTS, kilo_init_closing_streams(streams_address))


def machine_code(firmware: Firmware, *, shortcuts: bool = True) -> Code:
    """Describe a firmware's code to the translator."""
    symbols = {name: address // 2 & PC_MASK for name, address in firmware.code_symbols.items()}
    # The linker puts jump tables, PROGMEM data and constructors between vectors and code.
    tables = firmware.flash[_VECTOR_TABLE_BYTES : 2 * symbols.get("__ctors_end", 0)]
    heap_end_address = firmware.data_symbols.get("__brkval", 0)
    return Code(
        flash=firmware.flash[: 2 * FLASH_WORDS],
        end_pc=min(firmware.code_end // 2, FLASH_WORDS),
        # kilolib's back-off calls `rand`.
        entries=frozenset({start_pc(firmware), symbols.get("rand", 0)}),
        functions=frozenset(function.start // 2 for function in firmware.functions),
        case_labels=_words(tables, step=2),
        table_jump_pc=symbols.get("__tablejump2__", 0),
        stored_words=_words(tables + firmware.flash[firmware.code_end :], step=1),
        heap_start=min(max(firmware.heap_start, RAM_START), RAM_END),
        heap_end_address=heap_end_address if RAM_START <= heap_end_address < RAM_END else 0,
        ticks_address=firmware.data_symbols.get("kilo_ticks", 0),
        message_addresses=frozenset(
            firmware.data_symbols.get(name, 0) + byte
            for name, size in (("rx_msg", 12), ("rx_dist", 4))
            for byte in range(size)
        ),
        replacements={
            symbols[routine.name]: routine
            for routine in _intercepts(firmware) + (SHORTCUTS if shortcuts else ())
            if routine.name in symbols
        },
        quiet_reads=peripherals.QUIET_READS,
        quiet_writes=peripherals.QUIET_WRITES,
        quiet_rewrites=peripherals.QUIET_REWRITES,
    )


def translate(firmware: Firmware, *, shortcuts: bool = True, stepwise: bool = False) -> Program:
    """Return a firmware as native code.

    `stepwise` leaves all but the intercepted functions to the stepper. That is much
    slower, but ready at once, and it keeps `lowest_sp` and `previous_pc` at every instruction.
    """
    code = machine_code(firmware, shortcuts=shortcuts)
    if stepwise:
        code = replace(code, entries=frozenset(), stored_words=frozenset())
    key = digest(firmware.sha256, source_digest(__file__), repr((shortcuts, stepwise)))
    return Program(code, key)
