"""Agreement, the winner, flips and time to consensus, as `[consensus]` defines them."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..scenarios import Scenario

UNDECIDED = -1


def lead_of(options: NDArray[Any]) -> NDArray[Any]:
    """Return by how many robots the first of [..., options] counts is ahead of the second."""
    ordered = np.sort(options, axis=-1)
    return np.asarray(ordered[..., -1] - ordered[..., -2])


def decided_for(options: NDArray[Any], free_robots: int, threshold: float) -> NDArray[np.intp]:
    """Return the option whose lead is beyond the threshold, or UNDECIDED."""
    agreement = lead_of(options) / free_robots
    # Nothing lies beyond a threshold of 1, which asks for unanimity.
    return np.where((agreement > threshold) | (agreement >= 1), options.argmax(axis=-1), UNDECIDED)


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
        self._most_lead = self._free_robots + lead_of(np.array(scenario.option_zealots))
        # Whole numbers, so that the mean does not depend on how the counts were cut up.
        self._summed_lead = self._samples = 0
        self._side = UNDECIDED
        self.flips = 0
        """How often a consensus on one option was followed by one on another."""
        self.winner: str | None = None
        """The option of the first consensus."""
        self.impossible_leads = 0
        """Samples whose lead is more than the robots that are not zealots can make."""
        self.greatest_lead = 0
        self.time_to_consensus_s = math.nan
        """The time of the first sample beyond a threshold, or NaN."""

    @property
    def agreement(self) -> float:
        """The mean of the lead / (robots - zealots) since `from_s`, or NaN before then."""
        samples = self._samples or math.nan
        return self._summed_lead / (samples * self._free_robots)

    def agreement_of(self, counts: NDArray[Any]) -> float:
        """Return the agreement at one time, from the counts of all states."""
        return float(lead_of(counts[self._columns])) / self._free_robots

    def as_dict(self) -> dict[str, Any]:
        """Return what run.json and a batch's summary hold."""
        names = ("agreement", "time_to_consensus_s", "flips")
        measures = {name: getattr(self, name) for name in names}
        if self._table.tells_winner:
            measures["winner"] = self.winner
        return measures | (
            {"best_won": self.winner in self._table.best} if self._table.best else {}
        )

    def add(self, times_s: ArrayLike, counts: ArrayLike) -> None:
        """Take in further samples: [samples] times, and [samples, states] counts."""
        times, options = np.asarray(times_s), np.asarray(counts, np.int64)[..., self._columns]
        averaged = lead_of(options)[times >= self._table.from_s]
        self._summed_lead += int(averaged.sum())
        self._samples += len(averaged)
        self.impossible_leads += int(np.count_nonzero(averaged > self._most_lead))
        self.greatest_lead = int(averaged.max(initial=self.greatest_lead))

        sides = decided_for(options, self._free_robots, self._table.threshold)
        if len(decided := np.flatnonzero(sides != UNDECIDED)):
            if self.winner is None:
                self._side, self.time_to_consensus_s = sides[decided[0]], float(times[decided[0]])
                self.winner = self._table.states[self._side]
            self.flips += int(np.count_nonzero(np.diff(sides[decided], prepend=self._side)))
            self._side = int(sides[decided[-1]])
