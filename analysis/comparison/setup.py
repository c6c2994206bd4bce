"""What a scenario asks to have compared: its model, its start, and the times to look at."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...scenarios import Scenario
from ..well_mixed import Model, cross_inhibition, voter
from .intervals import Floats

_PLOTTED_TIMES = 121
_LEAD_BINS = 20


class Setup:
    """Checks that a scenario can be compared. Pairs of counts are (for X, for Y), with zealots."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        if scenario.consensus is None:
            fix = 'Add a [consensus] table that names two states, such as states = ["red", "blue"].'
            raise self._error("consensus", "is missing, so there is no agreement to compare", fix)
        if scenario.well_mixed is None:
            fix = (
                "Add a [well_mixed] table, or give its keys here, such as "
                "--set well_mixed.model=voter --set well_mixed.update_period_s=30"
            )
            raise self._error("well_mixed", "is missing, so there is no theory to compare", fix)
        if scenario.robot_count < 2:
            raise self._error("robots", "one robot has nobody to agree with", "Use two or more.")
        self.consensus, self.table = scenario.consensus, scenario.well_mixed
        self.size = scenario.robot_count
        self.free = self.size - self.consensus.zealots
        self.period_s = self.table.update_period_s
        self.zealots = self._zealots()
        self.start = self._start()

    def _error(self, key: str, cause: str, fix: str) -> InputError:
        return InputError(cause, file=self.scenario.source, key=key, fix=fix)

    def _zealots(self) -> tuple[int, int]:
        total = self.consensus.zealots
        for_x, for_y = self.table.zealots or ((total + 1) // 2, total // 2)
        if for_x + for_y != total:
            cause = f"add up to {for_x + for_y}, but consensus.zealots is {total}"
            raise self._error("well_mixed.zealots", cause, "Make the two agree.")
        return for_x, for_y

    def _start(self) -> tuple[int, int]:
        free_x = (self.size + 1) // 2 - (self.consensus.zealots + 1) // 2
        even = self.zealots[0] + free_x, self.zealots[1] + self.free - free_x
        x, y = self.table.start or even
        if x < self.zealots[0] or y < self.zealots[1]:
            cause = f"is less than the zealots, {list(self.zealots)}"
            raise self._error("well_mixed.start", cause, "Count the zealots too.")
        if x + y > self.size or (x + y < self.size and self.table.model == "voter"):
            fix = "Count each robot once. Only cross-inhibition has uncommitted robots."
            raise self._error("well_mixed.start", f"counts {x + y} of {self.size} robots", fix)
        return x, y

    @cached_property
    def model(self) -> Model:
        table = self.table
        shared: dict[str, Any] = {"zealots": self.zealots, "qx": table.qx, "qy": table.qy}
        if table.model == "voter":
            return voter(self.size, noise=table.noise, **shared)
        return cross_inhibition(self.size, **shared | {f"noise_{table.noise_type}": table.noise})

    @property
    def model_start(self) -> dict[str, int]:
        """`start` as the solvers take it, without zealots."""
        (x, y), (zealots_x, zealots_y) = self.start, self.zealots
        counts = {"X": x - zealots_x, "Y": y - zealots_y, "U": self.size - x - y}
        return {state: counts[state] for state in self.model.states}

    @property
    def is_symmetric(self) -> bool:
        """Whether only chance decides which option wins."""
        pairs = self.zealots, self.start, (self.table.qx, self.table.qy)
        return all(x == y for x, y in pairs)

    @property
    def most_agreement(self) -> float:
        """1, unless unequal zealots add to the lead."""
        return 1 + abs(self.zealots[0] - self.zealots[1]) / self.free

    @property
    def bin_width(self) -> int:
        """Robots to a bin of X - Y. It is even, because a voter's lead moves in steps of two."""
        return 2 * math.ceil(self.free / _LEAD_BINS / 2)

    @cached_property
    def times_s(self) -> Floats:
        """The times at which a run is recorded."""
        duration_s, every_s = self.scenario.duration_s, self.scenario.record.every_s
        frames = math.ceil((duration_s - 1e-7) / every_s)
        return np.append((np.arange(frames) * every_s).round(9), duration_s)

    @cached_property
    def plotted(self) -> NDArray[np.intp]:
        """The places in `times_s` of the few times that are plotted."""
        places = np.linspace(0, len(self.times_s) - 1, _PLOTTED_TIMES)
        return np.unique(places.round().astype(np.intp))

    @property
    def columns(self) -> list[int]:
        """The places of X and Y among the scenario's states."""
        return [list(self.scenario.counted_states).index(name) for name in self.consensus.states]
