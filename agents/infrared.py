"""A robot's infrared receiver: what reaches it, what survives, and how far away it seems."""

import math

import numpy as np

from ..support.jit import inline, rare
from .intrinsics import read16, write32
from .noise import normal
from .robot import DIAMETER_MM, HISTORY_SLOTS, INBOX_SLOTS, NEVER, Fate, Robot

BIT_CYCLES = 269
AIR_CYCLES = 130 * BIT_CYCLES  # a lead byte and twelve more, of ten bits each
MESSAGE_BYTES = 12
FIRST_SYSTEM_TYPE = 128

# Assumed: the signal falls with the square of the distance, and is read at two gains.
_LOW_GAIN_AT_CONTACT = 1000.0
_HIGH_GAIN_AT_CONTACT = 4000.0
_FULL_SCALE = 1023
_PARTS_PER_MM = 8  # in the table of signals


def _crc_of_byte(byte: int) -> int:
    for _ in range(8):
        byte = byte >> 1 ^ 0x8408 * (byte & 1)  # CRC-CCITT, lowest bit first
    return byte


_CRC_TABLE = np.array([_crc_of_byte(byte) for byte in range(256)], np.int32)


@rare
def crc_of(head: int, tail: int) -> int:
    """Return the CRC that a message's data and type call for."""
    crc = 0xFFFF
    for index in range(10):
        byte = head >> 8 * index if index < 8 else tail >> 8 * (index - 8)
        crc = crc >> 8 ^ int(_CRC_TABLE[(crc ^ byte) & 0xFF])
    return crc


@rare
def remember(robot: Robot, cycle: int, head: int, tail: int, sender: int, fate: int) -> None:
    """Add a message to the ring that the viewer and the checker read."""
    entry = robot.history[robot.history_count % HISTORY_SLOTS]
    entry.end_cycle, entry.head, entry.tail = cycle, head, tail
    entry.sender, entry.fate = sender, fate
    robot.history_count += 1


@inline
def _slot(robot: Robot, place: int) -> Robot:
    return robot.inbox[(robot.inbox_first + place) & (INBOX_SLOTS - 1)]


@inline
def disturb(robot: Robot, cycle: int) -> None:
    """Spoil the message that is arriving, if there is one."""
    if robot.inbox_count:
        latest = _slot(robot, robot.inbox_count - 1)
        if latest.end_cycle > cycle:
            latest.fate = Fate.COLLIDED


@inline
def begin_arrival(
    robot: Robot, cycle: int, head: int, tail: int, distance_mm2: float, sender: int, fate: int
) -> None:
    """Let a message start to arrive. The robot takes it when its own clock reaches the end."""
    end_cycle = cycle if robot.lossless else cycle + AIR_CYCLES
    overlaps = cycle < robot.carrier_until_cycle and not robot.lossless
    robot.carrier_until_cycle = end_cycle
    if overlaps or robot.inbox_count == INBOX_SLOTS:
        if overlaps:
            disturb(robot, cycle)
        else:
            robot.messages_missed += 1
        if robot.keeps_history:
            lost = Fate.COLLIDED.value if overlaps else Fate.MISSED.value
            remember(robot, end_cycle, head, tail, sender, lost)
        return
    slot = _slot(robot, robot.inbox_count)
    slot.end_cycle, slot.head, slot.tail = end_cycle, head, tail
    slot.distance_mm2, slot.sender, slot.fate = distance_mm2, sender, fate
    robot.inbox_count += 1
    robot.next_message_cycle = min(robot.next_message_cycle, end_cycle)


@inline
def take_message(robot: Robot) -> Robot:
    """Return the oldest message with its final fate, and free its slot."""
    message = _slot(robot, 0)
    robot.inbox_count -= 1
    # An empty ring starts again at its first slot, so that the later ones stay out of the cache.
    robot.inbox_first = ((robot.inbox_first + 1) & (INBOX_SLOTS - 1)) * (robot.inbox_count > 0)
    robot.next_message_cycle = max(_slot(robot, 0).end_cycle, NEVER * (robot.inbox_count == 0))
    # Each bit is timed by an interrupt, so half a bit's delay garbles the message.
    deaf_cycles = robot.deaf_until_cycle - (message.end_cycle - AIR_CYCLES)
    if deaf_cycles > BIT_CYCLES // 2 and not robot.lossless and message.fate == Fate.RECEIVED:
        message.fate = Fate.MISSED
        robot.messages_missed += 1
    if robot.keeps_history:
        remember(robot, message.end_cycle, message.head, message.tail, message.sender, message.fate)
    return message


@inline
def is_echo(robot: Robot, end_cycle: int, head: int, tail: int) -> bool:
    """Tell whether a message repeats one that changed nothing, to a robot that has not changed."""
    is_repeat = (head == robot.echo_head) & (tail == robot.echo_tail)
    return is_repeat & (end_cycle < robot.echo_until_cycle)  # type: ignore[no-any-return]


@inline
def is_receiving(robot: Robot) -> bool:
    """Return kilolib's `rx_busy`. Stray bits clear it, so a collision does not count."""
    if robot.lossless:
        return False
    for place in range(robot.inbox_count):
        message = _slot(robot, place)
        if 0 < message.end_cycle - robot.cpu.cycles < AIR_CYCLES:
            return message.fate != Fate.COLLIDED  # type: ignore[no-any-return]
    return False


@inline
def signal_at(distance_mm: float) -> tuple[int, int]:
    """Return the low-gain and the high-gain reading."""
    closeness = DIAMETER_MM**2 / max(distance_mm * distance_mm, 1.0)
    low = int(_LOW_GAIN_AT_CONTACT * closeness + 0.5)
    return min(low, _FULL_SCALE), min(int(_HIGH_GAIN_AT_CONTACT * closeness + 0.5), _FULL_SCALE)


_SIGNALS = (
    np.array(
        [signal_at((part + 0.5) / _PARTS_PER_MM) for part in range(256 * _PARTS_PER_MM)], "<u2"
    )
    .view("<u4")[:, 0]
    .copy()
)


@inline
def measure_signal(robot: Robot, distance_mm2: float) -> None:
    """Fill in the `distance_measurement_t` that the receive callback gets."""
    noise_mm = robot.distance_sd_mm * normal(robot)
    seems_mm = math.sqrt(distance_mm2) + robot.distance_bias_mm + noise_mm
    part = min(max(int(seems_mm * np.float32(_PARTS_PER_MM)), 0), len(_SIGNALS) - 1)
    write32(robot.cpu.memory, robot.rx_dist, _SIGNALS[part])


@inline
def distance_from_signal(low_gain: int, high_gain: int) -> int:
    """Do what `estimate_distance` does: invert `signal_at`, to whole millimetres."""
    if high_gain < _FULL_SCALE:
        closeness = max(high_gain, 1) / _HIGH_GAIN_AT_CONTACT
    else:
        closeness = max(low_gain, 1) / _LOW_GAIN_AT_CONTACT
    return int(min(max(DIAMETER_MM / math.sqrt(closeness), DIAMETER_MM), 255.0) + 0.5)


@rare
def estimate_distance(robot: Robot, address: int) -> int:
    memory = robot.cpu.memory
    return distance_from_signal(read16(memory, address), read16(memory, address + 2))
