"""Subtraction-free elimination of Markov chains, after Grassmann, Taksar and Heyman.

Gaussian elimination finds each pivot as a difference, and loses as many digits as the chain's
longest time has. Here a pivot is the sum of the rates that leave a state. Nothing is ever
subtracted, so even the smallest probabilities keep their relative accuracy.

States come ordered so that transitions stay near the diagonal, and only that band is stored.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...support.jit import entry, inline
from .arguments import Floats, Integers

Sparse = Any  # scipy.sparse.csr_array, which has no type information

# Enough for three states and 600 flexible agents: 600 MB and some seconds.
MAX_STORED = 75_000_000
MAX_OPERATIONS = 40_000_000_000
USE_SSA = (
    "Use stochastic simulation (SSA), which has no size limit: sample_occupancy, "
    "sample_passages or sample_trajectories in kilotwin.analysis.well_mixed."
)


class TooLargeError(InputError):
    """An exact solution would take too much memory or time."""


class _Band(NamedTuple):
    """Row `i` spans the columns `first[i]` to `end[i] - 1`, fill-in included."""

    first: Integers
    end: Integers

    @property
    def left(self) -> Integers:
        return np.arange(len(self.first)) - self.first

    @property
    def right(self) -> Integers:
        return self.end - np.arange(len(self.end)) - 1


class _Rows(NamedTuple):
    """Rows of unequal length in one array; row `i` begins at `start[i]`."""

    values: Floats
    start: Integers


def stationary_vector(rates: Sparse) -> Floats:
    """Return the stationary distribution of an irreducible chain with these off-diagonal rates."""
    band = _band_of(rates)
    lower = _all_rows(band.left)
    upper = _recent_rows(band.right, kept=band.left.max() + 1)
    nothing = np.zeros((rates.shape[0], 1))
    _eliminate(*_arrays(rates), band, lower, upper, nothing)
    weights, exponents = _spread_weights(band, lower)
    mantissas, own_exponents = np.frexp(weights)
    exponents += own_exponents
    weights = np.ldexp(mantissas, exponents - exponents[weights > 0].max())
    return np.asarray(weights / weights.sum())


def total_gains(rates: Sparse, leak: Floats, gains: Floats) -> Floats:
    """Return what the chain gains from each state on, until it leaks away.

    Each column of `gains` holds a gain per unit of time in each state. Ones give the mean time to
    leak; a part of `leak` gives the probability of leaking that way. Every state must lead to a
    leak. A total beyond the range of floats is infinite.
    """
    band = _band_of(rates, columns=gains.shape[1])
    lower, upper = _recent_rows(band.left, kept=1), _all_rows(band.right)
    totals = np.ascontiguousarray(np.column_stack([leak, gains]), dtype=np.float64)
    _eliminate(*_arrays(rates), band, lower, upper, totals)
    _gather_totals(band, upper, totals)
    return np.where(np.isnan(totals), np.inf, totals)[:, 1:]


def _arrays(rates: Sparse) -> tuple[Integers, Integers, Floats]:
    return rates.indptr.astype(np.int64), rates.indices.astype(np.int64), rates.data


def _band_of(rates: Sparse, columns: int = 0) -> _Band:
    first = np.arange(rates.shape[0], dtype=np.int64)
    last = first.copy()
    entries = rates.tocoo()
    np.minimum.at(first, entries.row, entries.col.astype(np.int64))
    np.maximum.at(last, entries.row, entries.col.astype(np.int64))
    band = _Band(first, np.maximum.accumulate(last) + 1)
    stored = max(band.left.sum(), band.right.sum()) + columns * len(first)
    if stored > MAX_STORED or (band.left * (band.right + columns)).sum() > MAX_OPERATIONS:
        cause = f"this chain of {len(first):,} states is too large to solve exactly"
        raise TooLargeError(cause, fix=USE_SSA)
    return band


def _all_rows(lengths: Integers) -> _Rows:
    return _Rows(np.empty(lengths.sum()), np.cumsum(lengths) - lengths)


def _recent_rows(lengths: Integers, kept: int) -> _Rows:
    """Make room for the latest `kept` rows only, which halves the memory of a solution."""
    longest = lengths.max()
    if kept * longest >= lengths.sum():
        return _all_rows(lengths)
    return _Rows(np.empty(kept * longest), np.arange(len(lengths), dtype=np.int64) % kept * longest)


@inline
def _add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for index in range(len(target)):
        target[index] += factor * source[index]


@entry
def _eliminate(
    row_starts: Integers,
    columns: Integers,
    rates: Floats,
    band: _Band,
    lower: _Rows,
    upper: _Rows,
    totals: Floats,
) -> None:
    """Reroute each state's transitions past all earlier states.

    Afterwards `upper` holds the probabilities of the next later state, and `lower` the time spent
    in earlier states per unit of time in this one. Column 0 of `totals` is the leak; like the
    other columns it turns from a rate into an amount per departure.
    """
    count = len(band.first)
    row = np.zeros(count)
    pivots = np.zeros(count)
    for state in range(count):
        first, end = band.first[state], band.end[state]
        for column in range(first, end):
            row[column] = 0.0
        for index in range(row_starts[state], row_starts[state + 1]):
            row[columns[index]] += rates[index]
        for earlier in range(first, state):
            rate = row[earlier]
            lower.values[lower.start[state] + earlier - first] = rate / pivots[earlier]
            if rate > 0.0:
                onward = upper.values[upper.start[earlier] :]
                _add_multiple(row[earlier + 1 : band.end[earlier]], rate, onward)
                _add_multiple(totals[state], rate, totals[earlier])
        pivot = totals[state, 0]
        for later in range(state + 1, end):
            pivot += row[later]
        pivots[state] = pivot
        for later in range(state + 1, end):
            upper.values[upper.start[state] + later - state - 1] = row[later] / pivot
        for column in range(totals.shape[1]):
            totals[state, column] /= pivot


@entry
def _gather_totals(band: _Band, upper: _Rows, totals: Floats) -> None:
    for state in range(len(band.end) - 1, -1, -1):
        for later in range(state + 1, band.end[state]):
            probability = upper.values[upper.start[state] + later - state - 1]
            if probability > 0.0:
                _add_multiple(totals[state], probability, totals[later])


@entry
def _spread_weights(band: _Band, lower: _Rows) -> tuple[Floats, Integers]:
    """Return the stationary weights as `weights * 2**exponents`, since they can span any range."""
    count = len(band.first)
    weights = np.zeros(count)
    exponents = np.zeros(count, np.int64)
    weights[count - 1] = 1.0
    exponent, first_pending = 0, count - 1
    for state in range(count - 1, -1, -1):
        exponents[state] = exponent
        first = band.first[state]
        _add_multiple(weights[first:state], weights[state], lower.values[lower.start[state] :])
        first_pending = min(first_pending, first)
        peak = 0.0
        for pending in range(first_pending, state):
            peak = max(peak, weights[pending])
        shift = math.frexp(peak)[1]
        if abs(shift) > 32:
            exponent += shift
            for pending in range(first_pending, state):
                weights[pending] = math.ldexp(weights[pending], -shift)
    return weights, exponents
