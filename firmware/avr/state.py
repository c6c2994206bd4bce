"""What a processor consists of, as data that both numba and translated code can address."""

from collections.abc import Mapping
from enum import IntEnum
from typing import cast

import numpy as np

from ..chip import RAM_END

FLASH_WORDS = 0x4000
IO_START = 0x20
STACK_LOW, STACK_HIGH, STATUS = 0x5D, 0x5E, 0x5F  # SPL, SPH and SREG in data space

FLAG_NAMES = "CZNVSHTI"  # the bits of SREG, from the lowest
C, Z, N, V, S, H, T, I = range(8)  # noqa: E741

# Translated code checks the stack pointer once for this many pushes or pops.
STACK_REACH = 32

# The simulator calls firmware with this return address, which lies in the bootloader's flash.
SIMULATOR_PC = 0x3E5D


class Stop(IntEnum):
    """Why native code handed control back. Intercepted functions have their own, higher codes."""

    PREEMPTED = 0  # `cycles` reached `limit`
    RETURNED = 1  # to SIMULATOR_PC
    IO_READ = 2  # after the access; `address` names the register
    IO_WRITE = 3
    SLEEP = 4
    ILLEGAL_INSTRUCTION = 5  # the faults leave `previous_pc` at the instruction to blame
    WILD_JUMP = 6
    BAD_ACCESS = 7  # at `address`
    STACK_OVERFLOW = 8


CPU = np.dtype(
    [
        ("cycles", "i8"),
        ("limit", "i8"),
        ("program", "u8"),  # the address of a PROGRAM
        ("registers", "u1", 32),
        ("flags", "u1", 8),  # a byte each, so that writing one does not read the others
        ("pc", "u2"),  # in words, like every `pc` in this package
        ("sp", "u2"),
        ("previous_pc", "u2"),
        ("address", "u2"),
        ("lowest_sp", "u2"),  # kept by the stepper alone
        # What code has done since the simulator last reset these. See steadiness.py.
        ("changes", "u1"),  # not 0 if it has changed memory, or may have
        ("used_pointer", "u1"),  # or touched the buffer for arriving messages by name
        ("steady_ticks", "u4"),  # for how many more ticks it would do the same
        ("result_varies", "u1"),  # with `kilo_ticks`, if it has a result
        # Taken off `limit` when interrupts come on again, so that one that waits is taken soon.
        ("limit_cut", "i8"),
        ("memory", "u1", RAM_END + STACK_REACH + 8),  # data space, and room for unchecked pops
    ],
    align=True,
)

# What all robots with one firmware share. Native code is `int32 code(CPU *, int64 cycles)`,
# which stores `cycles` and `pc` and returns a Stop.
PROGRAM = np.dtype(
    [
        ("code", "u8", FLASH_WORDS),  # for each pc, the native code that continues from there
        ("ignores_second_argument", "u1", FLASH_WORDS),  # code from this pc never reads r23:r22
        ("stepper", "u8"),
        ("code_end_pc", "u2"),
        ("heap_start", "u2"),
        ("heap_end_address", "u2"),  # of malloc's `__brkval`; 0, whose bytes stay 0, without it
        ("flash", "u1", 2 * FLASH_WORDS + 2),
    ],
    align=True,
)


def offset(record: np.dtype, field: str) -> int:
    """Return where a field starts, in bytes."""
    return int(cast(Mapping[str, tuple[np.dtype, int]], record.fields)[field][1])
