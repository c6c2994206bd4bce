"""One account of the swarm, whether from theory or from robots, in the form that all five share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...runs.consensus import ConsensusMeasures
from .distances import Histograms
from .intervals import (
    Estimate,
    Floats,
    bounded_mean_of,
    independent_blocks,
    mean_count_of,
    mean_of,
    share_of,
)
from .setup import Setup

TITLES = {
    "ode": "ODE",
    "master_equation": "Master equation",
    "ssa": "SSA",
    "mixed": "Well-mixed robots",
    "spatial": "Spatial robots",
}
SERIES = ("X", "Y", "uncommitted", "majority", "minority")
BAND = (0.1, 0.9)


@dataclass(frozen=True, eq=False)
class History:
    """What is kept of one run's opinions."""

    seed: int
    agreement: float
    time_to_consensus_s: float
    flips: int
    leads: NDArray[np.int32]
    """X - Y at each sample from `consensus.from_s` on."""
    plotted: NDArray[Any]
    """[plotted times, 2]: the robots for X and for Y."""


@dataclass(frozen=True, eq=False)
class Account:
    measures: dict[str, Estimate]
    leads: Histograms
    """Of X - Y from `consensus.from_s` on, for values from minus to plus the number of robots."""
    counts: Floats
    """[3, plotted times, SERIES]: the mean, and the two quantiles of BAND."""
    histories: Sequence[History] = ()


def history_of(setup: Setup, seed: int, x_and_y: NDArray[Any]) -> History:
    """Measure [samples, 2] counts exactly as a run measures itself."""
    counts = np.zeros((len(x_and_y), len(setup.scenario.counted_states)), np.int64)
    counts[:, setup.columns] = x_and_y
    measures = ConsensusMeasures(setup.scenario)
    measures.add(setup.times_s, counts)
    x, y = x_and_y[setup.times_s >= setup.consensus.from_s].T
    return History(
        seed,
        measures.agreement,
        measures.time_to_consensus_s,
        measures.flips,
        (x - y).astype(np.int32),
        x_and_y[setup.plotted],
    )


def series_of(setup: Setup, x_and_y: NDArray[Any]) -> NDArray[Any]:
    """Extend [..., 2] counts to [..., SERIES]."""
    x, y = x_and_y[..., 0], x_and_y[..., 1]
    return np.stack([x, y, setup.size - x - y, np.maximum(x, y), np.minimum(x, y)], axis=-1)


def histogram_of(setup: Setup, leads: NDArray[Any], weights: Floats | None = None) -> Floats:
    totals = np.bincount(leads + setup.size, weights, minlength=2 * setup.size + 1)
    return np.asarray(totals / totals.sum())


def account_of(setup: Setup, histories: Sequence[History]) -> Account:
    """Summarise runs. Each is one independent unit, however correlated its samples are."""
    duration_s = setup.scenario.duration_s
    arrivals_s = np.array([history.time_to_consensus_s for history in histories])
    units = [history.leads for history in histories]
    agreement = bounded_mean_of([history.agreement for history in histories], setup.most_agreement)
    if len(histories) == 1:
        units = independent_blocks(units[0], abs(units[0]) if setup.is_symmetric else units[0])
        of_blocks = mean_of([abs(block).mean() / setup.free for block in units])
        agreement = of_blocks._replace(value=agreement.value).within(0, setup.most_agreement)
    measures = {
        "agreement": agreement,
        "time_to_consensus_s": bounded_mean_of(np.fmin(arrivals_s, duration_s), duration_s),
        "reached_consensus": share_of(int(np.isfinite(arrivals_s).sum()), len(histories)),
        "flips": mean_count_of([history.flips for history in histories]),
    }
    series = series_of(setup, np.array([history.plotted for history in histories]))
    counts = np.array([series.mean(axis=0), *np.quantile(series, BAND, axis=0)])
    leads = Histograms(np.array([histogram_of(setup, unit) for unit in units]))
    return Account(measures, leads, counts, histories)


def exact_measures(
    agreement: float, time_to_consensus_s: float, reached: float, flips: float
) -> dict[str, Estimate]:
    return {
        "agreement": Estimate.exact(agreement),
        "time_to_consensus_s": Estimate.exact(time_to_consensus_s),
        "reached_consensus": Estimate.exact(reached),
        "flips": Estimate.exact(flips),
    }
