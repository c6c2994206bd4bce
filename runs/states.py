"""Sort robots into the states that a scenario counts: `[states]`, or else LED colours."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..scenarios import Scenario
from ..scenarios.schema.measures import State, led_color
from ..support.palette import LED_INKS, SPARE_COLOURS

NO_STATE = -1


class StateClassifier:
    """Gives each robot the first state that it matches.

    Arrays may have any leading axes: `leds` is [..., robots, 3], and `values` maps each name in
    `variables` to [..., robots].
    """

    def __init__(self, scenario: Scenario) -> None:
        self._states = list(scenario.counted_states.values())
        self.names = list(scenario.counted_states)
        self.variables = list(dict.fromkeys(s.variable for s in self._states if s.variable))
        spare = cycle(SPARE_COLOURS)
        self.colors = [state.color or _led_ink(state) or next(spare) for state in self._states]
        """One colour for each of `names`, as matplotlib spells them."""
        self._state_of_led = np.full(64, len(self.names), np.int16)
        for index, state in reversed(list(enumerate(self._states))):
            for red, green, blue in state.led_settings:
                self._state_of_led[red * 16 + green * 4 + blue] = index

    def classify(
        self, leds: NDArray[Any], values: Mapping[str, NDArray[Any]] | None = None
    ) -> NDArray[np.int16]:
        """Return each robot's index into `names`, or `NO_STATE`."""
        packed = leds[..., 0] * 16 + leds[..., 1] * 4 + leds[..., 2]
        found: NDArray[np.int16] = self._state_of_led[packed]
        for index, state in enumerate(self._states):
            if state.variable:
                found[_matches(state, (values or {})[state.variable]) & (found > index)] = index
        found[found == len(self.names)] = NO_STATE
        return found

    def count(
        self,
        leds: NDArray[Any],
        values: Mapping[str, NDArray[Any]] | None = None,
        present: NDArray[np.bool_] | bool = True,
    ) -> NDArray[np.int64]:
        """Return the number of present robots in each state, as [..., states]."""
        found = np.where(present, self.classify(leds, values), NO_STATE)
        counts = [np.count_nonzero(found == index, axis=-1) for index in range(len(self.names))]
        return np.stack(counts, axis=-1).astype(np.int64)


def _matches(state: State, values: NDArray[Any]) -> NDArray[np.bool_]:
    if state.equals is not None:
        # A firmware's float has 32 bits, so it never holds the scenario's 0.1 exactly.
        with np.errstate(over="ignore"):
            rounded = state.equals if state.equals.is_integer() else float(np.float32(state.equals))
        return np.asarray((values == state.equals) | (values == rounded))
    low = -np.inf if state.min is None else state.min
    high = np.inf if state.max is None else state.max
    return (values >= low) & (values <= high)


def _led_ink(state: State) -> str | None:
    if not state.led:
        return None
    first = state.led[0]
    return LED_INKS[first if isinstance(first, str) else led_color(*state.led_settings[0])]
