"""95% intervals from independent units: whole runs, or long blocks of a single run."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import betaincinv, gammaincinv

from ...support.statistics import CONFIDENCE, student_margin

Floats = NDArray[np.float64]

_TAIL = (1 - CONFIDENCE) / 2
_CORRELATION_TIMES_PER_BLOCK = 5
_MOST_BLOCKS = 20


class Estimate(NamedTuple):
    """A value and its interval. The ends are NaN if the data cannot give one."""

    value: float
    low: float = math.nan
    high: float = math.nan

    @classmethod
    def exact(cls, value: float) -> "Estimate":
        return cls(float(value), float(value), float(value))

    @property
    def has_interval(self) -> bool:
        return not math.isnan(self.low + self.high)

    @property
    def sign(self) -> int:
        """1 or -1 if the whole interval lies on that side of zero, or else 0."""
        return int(self.low > 0) - int(self.high < 0)

    def minus(self, other: "Estimate") -> "Estimate":
        """Subtract an independent estimate. The margins on each side add in quadrature."""
        value = self.value - other.value
        below = math.hypot(self.value - self.low, other.high - other.value)
        above = math.hypot(self.high - self.value, other.value - other.low)
        return Estimate(value, value - below, value + above)

    def within(self, least: float, most: float) -> "Estimate":
        low, high = np.clip([self.low, self.high], min(least, self.value), max(most, self.value))
        return Estimate(self.value, float(low), float(high))


def mean_of(units: ArrayLike) -> Estimate:
    """Return the mean of those units that are not NaN, with Student's interval."""
    values = np.asarray(units, float)
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return Estimate(float(values[0]) if len(values) else math.nan)
    mean, margin = float(values.mean()), float(student_margin(values.std(ddof=1), len(values)))
    return Estimate(mean, mean - margin, mean + margin)


def bounded_mean_of(units: ArrayLike, most: float) -> Estimate:
    """`mean_of` values from 0 to `most`. Units that are all alike do not prove that all will be."""
    values = np.asarray(units, float)
    mean = mean_of(values)
    if len(values) > 1 and values.min() == values.max():
        unseen = share_of(0, len(values)).high
        return Estimate(
            mean.value, mean.value * (1 - unseen), mean.value + (most - mean.value) * unseen
        )
    return mean.within(0, most)


def mean_count_of(counts: ArrayLike) -> Estimate:
    """`mean_of` counts of events, but never narrower than Poisson's: rare events show no spread."""
    values = np.asarray(counts, float)
    mean, total = mean_of(values), values.sum()
    low = gammaincinv(total, _TAIL) / len(values) if total else 0.0
    high = gammaincinv(total + 1, 1 - _TAIL) / len(values)
    ends = np.fmin(mean.low, low), np.fmax(mean.high, high)
    return Estimate(mean.value, *ends).within(0, math.inf)


def share_of(hits: int, tries: int) -> Estimate:
    """Return a proportion with the Clopper-Pearson interval."""
    low = betaincinv(hits, tries - hits + 1, _TAIL) if hits else 0.0
    high = betaincinv(hits + 1, tries - hits, 1 - _TAIL) if hits < tries else 1.0
    return Estimate(hits / tries, float(low), float(high))


def correlation_time(series: ArrayLike) -> float:
    """Return how many samples are worth one independent sample: 1 + 2 * sum of autocorrelations.

    The sum stops at the first pair of lags that is not positive (Geyer's rule), as noise begins.
    """
    values = np.asarray(series, float)
    if values.min() == values.max():
        return float(len(values))
    power = abs(np.fft.rfft(values - values.mean(), 2 * len(values))) ** 2
    covariances = np.fft.irfft(power)[: len(values) // 2 * 2]
    pairs = covariances.reshape(-1, 2).sum(axis=1) / covariances[0]
    return max(float(2 * pairs[np.logical_and.accumulate(pairs > 0)].sum() - 1), 1.0)


def independent_blocks(series: NDArray[Any], watched: ArrayLike) -> list[NDArray[Any]]:
    """Cut a series into blocks that each span several correlation times of `watched`."""
    blocks = len(series) // (_CORRELATION_TIMES_PER_BLOCK * correlation_time(watched))
    return np.array_split(series, int(np.clip(blocks, 1, _MOST_BLOCKS)))
