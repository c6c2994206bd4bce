"""The model that a scenario's `[well_mixed]` table describes, and its place among the states."""

import math
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...scenarios import Scenario
from ...scenarios.schema.well_mixed import Equation, parse_equation
from .arguments import Integers
from .model import RESERVED_NAMES, STATE_NAME, Model, Reaction
from .two_options import cross_inhibition, voter


def whole_counts(shares: NDArray[Any], total: int) -> Integers:
    """Share out `total` in proportion, giving what is left to the largest remainders."""
    exact = shares * total / (shares.sum() or 1)
    counts = np.floor(exact + 1e-9).astype(np.int64)
    counts[np.argsort(counts - exact, kind="stable")[: total - counts.sum()]] += 1
    return np.asarray(counts)


class SwarmModel:
    """Counts by state go in the order of the scenario's states, and include the zealots.

    `shown` is the start that the robots show. It is needed only if `needs_shown_start`.
    """

    def __init__(
        self, scenario: Scenario, shown: NDArray[Any] | None = None, *, checks_zealots: bool = True
    ) -> None:
        assert scenario.well_mixed and scenario.well_mixed.update_period_s
        self._scenario, self._shown, self.table = scenario, shown, scenario.well_mixed
        self.period_s, self.size = scenario.well_mixed.update_period_s, scenario.robot_count
        self.names = list(scenario.counted_states)
        self._options = list(scenario.consensus.states if scenario.consensus else ())
        if self.table.model and len(self._options) != 2:
            fix = (
                'Name two, as in consensus.states = ["red", "blue"], or list well_mixed.reactions.'
            )
            cause = "is missing" if not self._options else "does not have two states"
            raise self._error(
                "consensus", f"{cause}, which the {self.table.model} model needs", fix
            )
        self.zealots = self._zealots(checks_zealots)
        self.needs_shown_start = not (self.table.model or self.table.start)
        if not self.needs_shown_start:
            self.start  # noqa: B018 (refuses a wrong one before any run)

    def _error(self, key: str, cause: str, fix: str) -> InputError:
        return InputError(cause, file=self._scenario.source, key=key, fix=fix)

    def _by_state(self, given: Any, key: str) -> Integers:
        if not isinstance(given, Mapping):
            if len(given) != len(self._options):
                fix = "Give the counts by state, as in { A = 5, B = 5 }."
                raise self._error(f"well_mixed.{key}", "is a pair, without two options", fix)
            given = dict(zip(self._options, given, strict=True))
        return np.array([given.get(name, 0) for name in self.names], np.int64)

    def _zealots(self, checks: bool) -> Integers:
        consensus, given = self._scenario.consensus, self.table.zealots
        zealots = self._by_state(
            self._scenario.option_zealots if given is None else given, "zealots"
        )
        total = sum(zealots[self.names.index(option)] for option in self._options)
        if checks and consensus and consensus.zealots not in (total, zealots.sum()):
            cause = f"add up to {zealots.sum()}, but consensus.zealots is {consensus.zealots}"
            raise self._error("well_mixed.zealots", cause, "Make the two agree.")
        if zealots.sum() >= self.size:
            raise self._error("well_mixed.zealots", "leave no robot free to change", "Use fewer.")
        return zealots

    @cached_property
    def start(self) -> Integers:
        if self.needs_shown_start:
            assert self._shown is not None
            free = np.maximum(self._shown - self.zealots, 0)
            in_states = max(round(self._shown.sum()) - int(self.zealots.sum()), 0)
            return np.asarray(self.zealots + whole_counts(free, in_states))
        free = self.size - int(self.zealots.sum())
        for_x = (self.size + 1) // 2 - (int(self.zealots.sum()) + 1) // 2
        given = self.table.start
        start = self._by_state(given or (for_x, free - for_x), "start") + self.zealots * (not given)
        if (start < self.zealots).any():
            cause = f"is less than the zealots, {self.spell(self.zealots)}"
            raise self._error("well_mixed.start", cause, "Count the zealots too.")
        if start.sum() > self.size or (
            start.sum() < self.size and self.table.model != "cross-inhibition"
        ):
            fix = (
                "Count each robot once. Only cross-inhibition puts the rest in a state of its own."
            )
            raise self._error(
                "well_mixed.start", f"counts {start.sum()} of {self.size} robots", fix
            )
        return np.asarray(start)

    def spell(self, counts: Integers) -> str:
        return ", ".join(f"{name} {n:,}" for name, n in zip(self.names, counts, strict=True) if n)

    @cached_property
    def reactions(self) -> list[tuple[Equation, float]]:
        """With their rates per update, between the scenario's states."""
        if not self.table.model:
            listed = self.table.reactions
            return [(parse_equation(text, self.names), self.table.rate_of(text)) for text in listed]
        others = [name for name in self._scenario.states if name not in self._options]
        names = dict(
            zip("XYU", [*self._options, others[0] if len(others) == 1 else "U"], strict=True)
        )
        return [
            (
                Equation(*(tuple(map(names.__getitem__, side)) for side in (r.before, r.after))),
                r.rate,
            )
            for r in self.model.reactions
            if r.rate
        ]

    @cached_property
    def _states(self) -> dict[str, str]:
        """The model's name for each of the scenario's states that it has."""
        if self.table.model:
            return dict(zip(self._options, "XY", strict=True))
        used = {name for equation, _ in self.reactions for name in equation.before + equation.after}
        are_plain = all(re.fullmatch(STATE_NAME, n) and n not in RESERVED_NAMES for n in used)
        return {n: n if are_plain else f"S{i}" for i, n in enumerate(self.names) if n in used}

    @cached_property
    def _columns(self) -> list[int]:
        return [self.names.index(name) for name in self._states]

    @cached_property
    def model(self) -> Model:
        table, zealots = self.table, self.zealots[self._columns].tolist()
        shared: dict[str, Any] = {"zealots": zealots, "qx": table.qx, "qy": table.qy}
        if table.model == "voter":
            return voter(self.size, noise=table.noise, **shared)
        if table.model:
            return cross_inhibition(
                self.size, **shared | {f"noise_{table.noise_type}": table.noise}
            )
        # Robots in other states never react. They only make a partner harder to find.
        size, reactions = int(self.start[self._columns].sum()), []
        if size <= max(sum(zealots), *(len(each.before) - 1 for each, _ in self.reactions), 1):
            cause = (
                f"only {size} robots start in their states, where "
                f"{self.spell(self.start) or 'none'} do in all"
            )
            raise self._error(
                "well_mixed.reactions", cause, "Check [states], or give well_mixed.start."
            )
        for equation, rate in self.reactions:
            partners = len(equation.before) - 1
            dilution = math.perm(size - 1, partners) / math.perm(self.size - 1, partners)
            renamed = Equation(*(tuple(map(self._states.__getitem__, side)) for side in equation))
            reactions.append(Reaction(str(renamed), rate * dilution))
        states = tuple(self._states.values())
        return Model(reactions, size, dict(zip(states, zealots, strict=True)), states)

    @property
    def model_start(self) -> dict[str, int]:
        """`start` as the solvers take it, without zealots."""
        counts = (self.start - self.zealots)[self._columns].tolist()
        counts.append(self.model.flexible - sum(counts))  # the U of cross-inhibition
        return dict(zip(self.model.states, counts, strict=False))

    def model_state(self, name: str) -> str | None:
        return self._states.get(name)

    def counts_of(self, flexible: NDArray[Any]) -> NDArray[Any]:
        """Turn the solvers' [..., model's states] into counts by state."""
        counts = np.zeros((*flexible.shape[:-1], len(self.names)), flexible.dtype) + self.start
        own = self._columns
        counts[..., own] = flexible[..., : len(own)] + self.zealots[own]
        return counts

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether only chance decides which option wins."""
        columns = [self.names.index(option) for option in self._options]
        if not columns or np.ptp(self.zealots[columns]) or np.ptp(self.start[columns]):
            return False
        first, *others = self._options
        swaps = ({first: other, other: first} for other in others)
        return all(self._rates_after(swap) == self._rates_after({}) for swap in swaps)

    def _rates_after(self, swap: dict[str, str]) -> list[tuple[Any, float]]:
        return sorted(
            (sorted((swap.get(a, a), swap.get(b, b)) for a, b in zip(*equation, strict=True)), rate)
            for equation, rate in self.reactions
        )
