import numba
import numpy as np

from kilotwin.simulator.core.send_queue import NO_TURN, RUN_LENGTH, sort_turns


@numba.njit
def sort(unsorted, turns, count):
    sort_turns(unsorted, turns, count)


def test_any_number_of_turns_is_sorted():
    rng = np.random.default_rng(1)
    for count in [*range(4 * RUN_LENGTH + 2), 5000]:
        entries = rng.choice(2**62, count, replace=False)
        unsorted, turns = rng.integers(2**62, size=(2, count + RUN_LENGTH))
        unsorted[:count] = entries
        sort(unsorted, turns, count)
        assert turns[: count + 1].tolist() == [*sorted(entries), NO_TURN]
