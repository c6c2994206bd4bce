"""Which robots need to run, and getting at them quickly. Most sleep through most steps."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...agents.intrinsics import prefetch, read64, write64
from ...agents.processor import next_activity_cycle, run_until
from ...agents.robot import ROBOT, SERIAL_BYTES, Hold, Robot
from ...firmware.avr.state import CPU, offset
from ...firmware.chip import RAM_END, RAM_START
from ...support.jit import inline, rare
from .model import Floats, State
from .vectors import TIME_LANES, earlier_lanes, lowest_set_bit

# A swarm of up to this size stays in the processor's cache without help.
CACHED_ROBOTS = 700
_LINE_BYTES = 64
_MEMORY = offset(ROBOT, "cpu") + offset(CPU, "memory")
# The robot's own fields and registers, its first globals, and the top of its stack.
_HOT_OFFSETS = (
    *range(0, _MEMORY, _LINE_BYTES),
    *range(_MEMORY + RAM_START, _MEMORY + RAM_START + 3 * _LINE_BYTES, _LINE_BYTES),
    _MEMORY + RAM_END - _LINE_BYTES // 2,
)
_RECEIVER_OFFSETS = tuple(range(0, offset(ROBOT, "cycle_s"), _LINE_BYTES))


@inline
def prefetch_robot(state: State, uid: int) -> None:
    for at in _HOT_OFFSETS:
        prefetch(state.robots[np.uint32(uid)], at)


@inline
def prefetch_receiver(state: State, slot: int) -> None:
    uid = state.cell_members[np.uint32(slot)]
    prefetch(state.member_x_mm, slot * state.member_x_mm.itemsize)
    prefetch(state.member_y_mm, slot * state.member_y_mm.itemsize)
    for at in _RECEIVER_OFFSETS:
        prefetch(state.robots[np.uint32(uid)], at)
    prefetch(state.wake_s, uid * state.wake_s.itemsize)


@inline
def prefetch_sender(state: State, uid: int) -> None:
    prefetch_robot(state, uid)
    prefetch(state.points, uid * state.points.itemsize)
    prefetch(state.send_s, uid * state.send_s.itemsize)
    prefetch(state.wake_s, uid * state.wake_s.itemsize)


def blank_times(count: int) -> Floats:
    """Return times that never come, with more of them behind the end for `list_due` to read."""
    return np.full(count + TIME_LANES, np.inf)[:count]


@inline
def list_due(state: State, times_s: Floats) -> int:
    """Put the robots whose time falls in this step into `state.found`, and return their number."""
    count = 0
    for start in range(0, len(times_s), TIME_LANES):
        lanes = earlier_lanes(times_s, start, state.world.step_end_s)
        while lanes:
            state.found[np.uint32(count)] = start + lowest_set_bit(lanes)
            lanes &= lanes - 1
            count += 1
    return count


@rare
def _print_on(robot: Robot, uid: int, until_cycle: int, printouts: np.ndarray, world: Any) -> None:
    """Empty a robot's serial buffer as often as it fills up. With no room left, it has to wait."""
    while robot.hold == Hold.SERIAL_FULL and world.printout_count < len(printouts):
        printout = printouts[world.printout_count]
        world.printout_count += 1
        printout.uid, printout.length = uid, robot.serial_length
        for at in range(0, SERIAL_BYTES, 8):
            write64(printout.serial, at, read64(robot.serial, at))
        robot.serial_length, robot.hold = 0, Hold.NONE
        run_until(robot, until_cycle)


@inline
def run_in_step(state: State, uid: int, until_cycle: int) -> None:
    robot = state.robots[np.uint32(uid)]
    run_until(robot, until_cycle)
    if robot.hold == Hold.SERIAL_FULL:
        _print_on(robot, uid, until_cycle, state.printouts, state.world)


@inline
def wake_time_s(robot: Robot) -> float:
    if robot.stride_is_stale | robot.needs_attention | (robot.hold != Hold.NONE):
        return -math.inf
    return next_activity_cycle(robot) * robot.cycle_s  # type: ignore[no-any-return]


def wake(state: State, uids: NDArray[np.intp]) -> None:
    """Make the engine look again at robots that Python has changed, added or removed."""
    for sleep in ("quiet", "saved_quiet", "silent", "echo"):
        state.robots[f"{sleep}_until_cycle"][uids] = 0
    state.wake_s[uids] = -math.inf
