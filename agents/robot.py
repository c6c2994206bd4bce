"""A robot is one record of plain data, so it can be suspended, copied and inspected at will.

Its times are cycles of its own oscillator, counted from the start of the run. Compiled functions
take the record itself, which costs them one pointer. The fields are ordered by how often they
are used, so that a large swarm touches few cache lines.
"""

from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np

from ..firmware.avr.state import CPU
from ..firmware.chip import EEPROM_BYTES

Robot: TypeAlias = Any  # an element of an array of ROBOT

DIAMETER_MM = 33.0
RADIUS_MM = DIAMETER_MM / 2
NOMINAL_HZ = 8_000_000
MILLISECOND_CYCLES = NOMINAL_HZ // 1000
TICK_CYCLES = 262_144
TIMER_TOP = 255  # the count at which the timer ticks, and what each tick adds to the send clock
NEVER = 2**62

INBOX_SLOTS = 4
HISTORY_SLOTS = 8
SERIAL_BYTES = 512


class Activity(IntEnum):
    EXECUTING = 0
    WAITING = 1  # until `wake_cycle`, and then executing on
    BETWEEN_PASSES = 2  # of loop()
    AWAITING_CHANNEL = 3  # with a message to send, until the world gives it its turn


class Routine(IntEnum):
    """Which of the firmware's functions the simulator has called. Those from RX on interrupt."""

    MAIN = 0
    SETUP = 1
    LOOP = 2
    RX = 3
    TX = 4
    TX_SUCCESS = 5
    BACK_OFF = 6


class Hold(IntEnum):
    """Why a robot does not run. Python sees to those from STARTING on at the end of the step."""

    NONE = 0
    ABSENT = 1
    POWERING_ON = 2
    STARTING = 3  # `kilo_start` was called, so presets are due
    SERIAL_FULL = 4
    FAULT = 5


class Fate(IntEnum):
    """What became of a message."""

    RECEIVED = 0
    COLLIDED = 1
    MISSED = 2  # the receiver was sending, or in a callback
    LOST = 3  # to `infrared.loss`
    BAD_CRC = 4
    SENT = 5


OVERHEAD_SENDER = -1

MESSAGE = np.dtype(
    [
        ("end_cycle", "i8"),
        ("head", "i8"),  # data[0] to data[7]
        ("tail", "u4"),  # data[8], type and CRC
        ("distance_mm2", "f4"),  # squared, since most firmware never asks for it
        ("sender", "i4"),
        ("fate", "i4"),
    ],
    align=True,
)

# Where kilolib's variables and functions are in this robot's firmware.
_HOT_SYMBOLS = (
    "kilo_ticks",
    "kilo_tx_period",
    "kilo_message_rx",
    "kilo_message_tx",
    "kilo_message_tx_success",
    "rx_msg",
    "rx_dist",
    "message_tx_dummy",
    "message_tx_success_dummy",
)
_COLD_SYMBOLS = (
    "kilo_uid",
    "kilo_turn_left",
    "kilo_turn_right",
    "kilo_straight_left",
    "kilo_straight_right",
    "kilo_irlow",
    "kilo_irhigh",
    "rand",
    "reset",
    "heap_start",
    "heap_end",
)
SYMBOLS = _HOT_SYMBOLS + _COLD_SYMBOLS

_RECEIVER = [
    ("inbox", MESSAGE, INBOX_SLOTS),  # a ring of messages on the air or waiting to be taken
    ("hz", "f8"),
    ("next_message_cycle", "i8"),
    ("carrier_until_cycle", "i8"),
    ("silent_until_cycle", "i8"),  # `kilo_message_tx` would return NULL at earlier ticks
    # The last message received. Until that cycle, it would change nothing if it came again.
    ("echo_head", "i8"),
    ("echo_until_cycle", "i8"),
    ("echo_tail", "u4"),
    ("messages_received", "i4"),
    ("inbox_first", "i1"),
    ("inbox_count", "i1"),
    ("hold", "i1"),
    ("lossless", "?"),  # messages take no time, and never disturb each other
    ("keeps_history", "?"),
    ("exact_timing", "?"),
    ("needs_attention", "?"),
    ("stride_is_stale", "?"),
]
_SCHEDULE = [
    ("cycle_s", "f8"),
    ("next_tick_cycle", "i8"),
    ("send_tick_cycle", "i8"),  # ticks from here on wait for the world, as they may send
    ("quiet_until_cycle", "i8"),  # earlier ticks need only be counted
    ("saved_quiet_until_cycle", "i8"),
    ("deaf_until_cycle", "i8"),
    ("step_start_cycle", "i8"),
    ("sent_head", "i8"),  # the last message that had a good CRC
    ("sent_tail", "i8"),
    ("echo_cycles", "i4"),  # what its interrupt took
    ("send_clock", "i4"),
    ("timer_compare", "i4"),  # OCR0A: 255, except after a back-off
    ("messages_sent", "i4"),
    *((name, "u2") for name in _HOT_SYMBOLS),
    ("loop_pc", "u2"),
    ("loop_sp", "u2"),
    ("outgoing", "u2"),  # the address that `kilo_message_tx` returned
    ("activity", "i1"),
    ("routine", "i1"),
    ("saved_activity", "i1"),
    ("saved_routine", "i1"),
    ("pass_due", "?"),
    ("running", "?"),  # setup() has returned, and no system message has paused the robot
    ("may_send", "?"),
    ("loses_ticks", "?"),
    ("never_sleeps", "?"),  # its program does not report what a call changed
    ("reads_distance", "?"),  # one of its receive callbacks may have used the measurement
    ("may_read_message", "?"),  # the last pass did, if it used a pointer
]
# The motion since the start of the step, as seen from the pose at that start.
_BODY = [
    ("turned_cos", "f8"),
    ("turned_sin", "f8"),
    ("moved_forward_mm", "f8"),
    ("moved_leftward_mm", "f8"),
    ("moving_s", "f8"),
    ("moved_until_cycle", "i8"),
    ("forward_mm_s", "f4"),
    ("leftward_mm_s", "f4"),
    ("turn_rad_s", "f4"),
    ("heading_noise_rad", "f4"),  # per root second
    ("moving", "?"),
]
_RARELY_USED = [
    ("wake_cycle", "i8"),
    ("random_state", "u8"),
    ("range_mm", "f4"),
    ("distance_sd_mm", "f4"),
    ("distance_bias_mm", "f4"),
    ("saved_registers", "u1", 40),  # and flags
    ("saved_wake_cycle", "i8"),
    ("interrupted_at_cycle", "i8"),
    ("saved_pc", "u2"),
    ("saved_sp", "u2"),
    ("setup_pc", "u2"),
    *((name, "u2") for name in _COLD_SYMBOLS),
    ("is_set_up", "?"),
    ("paused", "?"),
    ("motors_enabled", "?"),
    ("pass_had_effects", "?"),  # beyond memory, or was interrupted
    ("memory_digest", "u8"),
    ("pass_start_cycle", "i8"),
    ("start_cycle", "i8"),
    ("motor_calibration", "f4", 2),  # the values that give the nominal speed
    ("speed_mm_s", "f4"),
    ("pivot_rad_s", "f4"),
    ("pivot_mm", "f4"),
    ("veer_rad_s", "f4"),
    ("light", "f4"),
    ("light_noise_sd", "f4"),
    ("sensor_noise_sd", "f4"),
    ("voltage", "f4"),
    ("temperature", "f4"),
    ("ticks_missed", "i4"),
    ("messages_missed", "i4"),
    ("fault", "i4"),  # a Stop or a Call
    ("unsupported_address", "i4"),
    ("unsupported_pc", "i4"),
    ("history_count", "i8"),
    ("history", MESSAGE, HISTORY_SLOTS),
    ("serial_busy_until_cycle", "i8"),
    ("serial_length", "i4"),
    ("serial", "u1", SERIAL_BYTES),  # each newline is followed by its cycle, in eight bytes
    ("eeprom", "u1", EEPROM_BYTES),
]


def _whole_cache_lines(fields: list[Any]) -> np.dtype:
    size = np.dtype(fields, align=True).itemsize + 1
    # An odd number of lines spreads the same field of many robots over all sets of the cache.
    padding = 1 + (64 - size) % 128
    return np.dtype([*fields, ("padding", "u1", padding)], align=True)


ROBOT = _whole_cache_lines([*_RECEIVER, *_SCHEDULE, ("cpu", CPU), *_BODY, *_RARELY_USED])


def blank_robots(count: int) -> np.ndarray:
    """Return zeroed robots that start on cache lines."""
    storage = np.zeros(count * ROBOT.itemsize + 64, np.uint8)
    start = -storage.ctypes.data % 64
    return storage[start : start + count * ROBOT.itemsize].view(ROBOT)
