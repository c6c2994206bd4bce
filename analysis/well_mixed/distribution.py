"""A probability distribution over the counts of a model's states."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from .arguments import Floats, Integers
from .model import Model
from .quantity import parse_condition, parse_quantity

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Distribution:
    """The `probabilities` of a `model`'s states of the whole swarm.

    `probabilities[i]` belongs to `counts[i]`, and `counts` has a column for each of `model.states`.
    """

    model: Model = field(repr=False)
    counts: Integers
    probabilities: Floats

    def mean(self, quantity: str) -> float:
        """Return the expectation of a `quantity` such as "X", "X - Y" or "|X - Y|"."""
        values = parse_quantity(quantity, self.model).of(self.counts)
        return float((values * self.probabilities).sum())

    def probability(self, condition: str) -> float:
        """Return the probability of a `condition` such as "X - Y > 0"."""
        holds = parse_condition(condition, self.model, "condition").margin(self.counts) >= 0
        return min(1.0, float(self.probabilities[holds].sum()))

    def marginal(self, quantity: str) -> "pd.Series[float]":
        """Return the probability of each whole value of a `quantity`, from the least up."""
        import pandas as pd

        values = parse_quantity(quantity, self.model).of(self.counts)
        index = pd.RangeIndex(values.min(), values.max() + 1, name=quantity)
        totals = np.bincount(values - values.min(), self.probabilities).astype(np.float64)
        return pd.Series(totals, index, name="probability")

    def to_frame(self) -> "pd.DataFrame":
        """Return a table with a column for each state, and `probability`."""
        import pandas as pd

        table = pd.DataFrame(self.counts, columns=list(self.model.states))
        return table.assign(probability=self.probabilities)
