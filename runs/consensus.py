"""Agreement, flips and time to consensus, as a scenario's `[consensus]` table defines them."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..scenarios import Scenario


class ConsensusMeasures:
    """Takes counts in order of time, in pieces of any size, and keeps only the measures."""

    def __init__(self, scenario: Scenario) -> None:
        if scenario.consensus is None:
            raise InputError(
                "is missing, so agreement and flips are not defined",
                file=scenario.source,
                key="consensus",
                fix='Add a [consensus] table that names two states, such as states = ["X", "Y"].',
            )
        self._table = scenario.consensus
        self._columns = [list(scenario.counted_states).index(s) for s in self._table.states]
        self._free_robots = scenario.robot_count - self._table.zealots
        # Whole numbers, so that the mean does not depend on how the counts were cut up.
        self._summed_lead = self._samples = 0
        self._side = 0
        self.flips = 0
        """How often the signed agreement went from beyond one threshold to beyond the other."""
        self.time_to_consensus_s = math.nan
        """The time of the first sample beyond a threshold, or NaN."""

    @property
    def agreement(self) -> float:
        """The mean of |X - Y| / (robots - zealots) since `from_s`, or NaN before then."""
        samples = self._samples or math.nan
        return self._summed_lead / (samples * self._free_robots)

    def signed(self, counts: ArrayLike) -> NDArray[np.float64]:
        """Return (X - Y) / (robots - zealots) from counts of all states, [..., states]."""
        return np.asarray(self._lead(counts) / self._free_robots)

    def add(self, times_s: ArrayLike, counts: ArrayLike) -> None:
        """Take in further samples: [samples] times, and [samples, states] counts."""
        times = np.asarray(times_s)
        averaged = self._lead(counts)[times >= self._table.from_s]
        self._summed_lead += int(abs(averaged).sum())
        self._samples += len(averaged)

        signed = self.signed(counts)
        # Nothing lies beyond a threshold of 1, which asks for unanimity.
        beyond = (abs(signed) > self._table.threshold) | (abs(signed) >= 1)
        if beyond.any():
            sides = np.sign(signed[beyond])
            if not self._side:
                self._side, self.time_to_consensus_s = int(sides[0]), float(times[beyond][0])
            self.flips += int(np.count_nonzero(np.diff(sides, prepend=self._side)))
            self._side = int(sides[-1])

    def _lead(self, counts: ArrayLike) -> NDArray[Any]:
        x, y = (np.asarray(counts, np.int64)[..., column] for column in self._columns)
        return np.asarray(x - y)
