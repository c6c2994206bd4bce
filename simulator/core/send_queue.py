"""The robots that may send during a step, the earliest first.

Most turns are known when the step begins. They are sorted at once, so that the engine can look
ahead in them. The few that come up later go into a binary heap. An entry of either packs the time
into its upper bits and the uid into the lower ones.
"""

import numpy as np
from numpy.typing import NDArray

from ...support.jit import inline, wide
from .model import State
from .vectors import RANK_LANES, count_smaller

Entries = NDArray[np.int64]

NO_TURN = 2**63 - 1
RUN_LENGTH = RANK_LANES
_UID_BITS = 20
_UNITS_PER_S = 2.0**40


@inline
def pack(state: State, uid: int, time_s: float) -> int:
    return int(max(time_s - state.world.time_s, 0.0) * _UNITS_PER_S) << _UID_BITS | uid


@inline
def uid_of(entry: int) -> int:
    return entry & (1 << _UID_BITS) - 1


@inline
def time_of(state: State, entry: int) -> float:
    return float(state.world.time_s + (entry >> _UID_BITS) * (1 / _UNITS_PER_S))


@inline
def _rank_runs(source: Entries, target: Entries, count: int) -> None:
    """Sort short runs by counting the smaller entries, which takes no branch."""
    for place in range(RUN_LENGTH):
        source[np.uint32(count + place)] = NO_TURN
    for index in range(count):
        start, entry = index & -RUN_LENGTH, source[np.uint32(index)]
        target[np.uint32(start + count_smaller(source, start, entry))] = entry


@inline
def _merge_runs(source: Entries, target: Entries, count: int, length: int) -> None:
    for start in range(0, count, 2 * length):
        middle, end = min(start + length, count), min(start + 2 * length, count)
        left, right = start, middle
        for place in range(start, end):
            first = source[np.uint32(left)] | NO_TURN * (left == middle)
            second = source[np.uint32(right)] | NO_TURN * (right == end)
            target[np.uint32(place)] = min(first, second)
            left, right = left + (first < second), right + (first >= second)


@wide
def sort_turns(unsorted: Entries, turns: Entries, count: int) -> None:
    """Put distinct entries into `turns` in order, followed by NO_TURN. This spoils `unsorted`."""
    _rank_runs(unsorted, turns, count)
    length = RUN_LENGTH
    while length < count:
        _merge_runs(turns, unsorted, count, length)
        for index in range(count):
            turns[index] = unsorted[index]
        length *= 2
    turns[count] = NO_TURN


@inline
def _rise(heap: Entries, place: int, entry: int) -> None:
    while place > 1 and heap[np.uint32(place >> 1)] > entry:
        heap[np.uint32(place)] = heap[np.uint32(place >> 1)]
        place >>= 1
    heap[np.uint32(place)] = entry


@inline
def push_late(state: State, entry: int) -> None:
    state.world.late_turn_count += 1
    _rise(state.late_turns, state.world.late_turn_count, entry)


@inline
def earliest_late(state: State) -> int:
    return state.late_turns[1] | NO_TURN * (state.world.late_turn_count == 0)  # type: ignore[no-any-return]


@inline
def pop_late(state: State) -> None:
    heap, size = state.late_turns, state.world.late_turn_count
    state.world.late_turn_count = size - 1
    last, heap[np.uint32(size)] = heap[np.uint32(size)], NO_TURN
    # Sink the hole to the bottom without branching on the entries, then let the last one rise.
    place = 1
    while 2 * place < size:
        child = 2 * place + (heap[np.uint32(2 * place + 1)] < heap[np.uint32(2 * place)])
        heap[np.uint32(place)] = heap[np.uint32(child)]
        place = child
    _rise(heap, place, last)
