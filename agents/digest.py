"""Tell whether a pass of loop() has left memory as it found it."""

import numpy as np

from ..firmware.chip import RAM_END
from ..firmware.peripherals import CELL_LEDS
from ..support.jit import inline, inner
from .intrinsics import read16, read32, read64, write32
from .robot import Robot

_SPARE_REGISTERS = (0x38, 0x50)  # those of the EEPROM, and those for general purposes
_FIRST = CELL_LEDS.start
_KEYS = np.random.default_rng(0).integers(2**64, size=RAM_END // 8 + 2, dtype=np.uint64)
_HALF, _LOW = np.uint64(32), np.uint64(2**32 - 1)


@inline
def _term(word: int, key: np.uint64) -> np.uint64:
    """Return a term of NH, the hash in Black and others' UMAC. It suits vector instructions."""
    keyed = np.uint64(word) + key
    return (keyed & _LOW) * (keyed >> _HALF)


@inline
def _digest_of(robot: Robot, start: int, end: int) -> np.uint64:
    memory, digest, first = robot.cpu.memory, np.uint64(0), start >> 3
    words = (end - start) >> 3
    for index in range(words):
        digest += _term(read64(memory, start + 8 * index), _KEYS[np.uint64(first + index)])
    rest = read64(memory, start + 8 * words) & (1 << 8 * (end - start & 7)) - 1
    return digest + _term(rest, _KEYS[np.uint64(first + words)])


@inner
def memory_digest(robot: Robot) -> np.uint64:
    """Hash all that outlasts a pass: the LED, globals, the heap, and main's part of the stack.

    The ticks that the timer has added to `kilo_ticks` are left out.
    """
    memory = robot.cpu.memory
    heap_end = min(max(robot.heap_start, read16(memory, robot.heap_end)), RAM_END)
    ticks = read32(memory, robot.kilo_ticks)
    write32(memory, robot.kilo_ticks, ticks - robot.ticks_counted)
    digest = _digest_of(robot, _SPARE_REGISTERS[0], _SPARE_REGISTERS[1])
    digest += _digest_of(robot, robot.loop_sp + 1, RAM_END) + _digest_of(robot, _FIRST, heap_end)
    write32(memory, robot.kilo_ticks, ticks)
    return digest
