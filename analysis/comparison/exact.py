"""The master equation's exact answer for a run of the robots' length, from the robots' start.

Flips and the first consensus depend on the past, so the chain also remembers which option had the
last consensus, if any.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ...runs.consensus import UNDECIDED, decided_for
from ..well_mixed import TooLargeError, transient_distributions
from ..well_mixed.chain import Chain, build_chain
from ..well_mixed.uniformisation import poisson_weights, power_series, step_matrix
from .accounts import BAND, Account, exact_measures, exact_shares, histogram_of
from .distances import Histograms
from .intervals import Floats
from .setup import Setup

# Multiplications, which take some ten seconds.
_MOST_WORK = 5e9
_NONE = 0  # Memories count the options from 1.


def master_equation_account(setup: Setup) -> Account | None:
    """Return None if the swarm is too large, or the run too long, to be solved in seconds."""
    try:
        chain = build_chain(setup.swarm.model)
        _refuse_long_work(setup, chain.rates)
        by_state = setup.swarm.counts_of(chain.counts)
        if not setup.consensus:
            return exact_shares(setup, *_counts(setup, by_state))
        options, size = len(setup.options), len(by_state)
        sides = decided_for(by_state[:, setup.options], setup.free, setup.consensus.threshold)
        rates, flip_rates = _remembering(chain, sides - UNDECIDED, options)
        start = np.zeros((options + 1, size))
        row = chain.row_of(setup.swarm.model_start)
        start[sides[row] - UNDECIDED, row] = 1
        early, late = _follow(setup, rates, start.ravel())
        _, counts = _counts(setup, by_state)
    except TooLargeError:
        return None
    shares = histogram_of(setup, np.tile(setup.leads_of(by_state), options + 1), late)
    undecided = (early + late)[:size]
    arrivals = start + (undecided @ rates[:size]).reshape(start.shape)
    measures = exact_measures(
        setup,
        agreement=float(shares @ abs(np.arange(-setup.size, setup.size + 1))) / setup.free,
        time_to_consensus_s=undecided.sum() * setup.period_s,
        wins=arrivals[1:].sum(axis=1).tolist(),
        flips=float((early + late) @ flip_rates),
    )
    return Account(measures, Histograms(shares[None], is_exact=True), counts)


def _remembering(chain: Chain, sides: NDArray[np.intp], options: int) -> tuple[csr_array, Floats]:
    """Return the rates between (memory, counts), and the rate of flips out of each of those."""
    size, moves, copies = len(sides), chain.rates.tocoo(), options + 1
    before = np.repeat(np.arange(copies), moves.nnz)
    rows, columns, rates = (np.tile(part, copies) for part in (moves.row, moves.col, moves.data))
    after = np.where(sides[columns] == _NONE, before, sides[columns])
    possible = (sides[rows] == _NONE) | (sides[rows] == before)
    sources, targets = before * size + rows, after * size + columns
    shape = copies * size, copies * size
    matrix = csr_array((rates[possible], (sources[possible], targets[possible])), shape)
    is_flip = (before != _NONE) & (after != before)
    return matrix, np.bincount(sources, rates * is_flip, minlength=shape[0]).astype(float)


def _refuse_long_work(setup: Setup, rates: csr_array) -> None:
    steps, step_rate = step_matrix(rates, leak=np.zeros(rates.shape[0]))
    if step_rate * setup.scenario.duration_s / setup.period_s * max(steps.nnz, 10_000) > _MOST_WORK:
        raise TooLargeError("this would take too long")


def _follow(setup: Setup, rates: csr_array, start: Floats) -> tuple[Floats, Floats]:
    """Return the time spent in each state before and after `from_s`."""
    _refuse_long_work(setup, rates)
    steps, step_rate = step_matrix(rates, leak=np.zeros(len(start)))
    forward, chances, spent = steps.T.tocsr(), start, []
    for span_s in (setup.from_s, setup.scenario.duration_s - setup.from_s):
        weights = poisson_weights(step_rate / setup.period_s * span_s)
        # The time between steps k and k + 1 counts if the later one comes within the span.
        more_steps = np.cumsum(weights[::-1])[::-1][1:]
        spent.append(power_series(forward, more_steps / step_rate, chances))
        if len(spent) == 1:
            chances = power_series(forward, weights, chances)
    return spent[0], spent[1]


def _counts(setup: Setup, by_state: NDArray[np.int64]) -> tuple[Floats, Floats]:
    """At the plotted times, return the mean counts by state, and an account's `counts`."""
    times, series = setup.times_s[setup.plotted] / setup.period_s, setup.series_of(by_state)
    moments = transient_distributions(setup.swarm.model, setup.swarm.model_start, times)
    counts = np.empty((3, len(times), series.shape[1]))
    for place, moment in enumerate(moments):
        counts[0, place] = moment.probabilities @ series
        for column, values in enumerate(series.T):
            below = np.bincount(values, moment.probabilities).cumsum()
            counts[1:, place, column] = below.searchsorted(BAND)
    return np.array([moment.probabilities @ by_state for moment in moments]), counts
