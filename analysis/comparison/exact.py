"""The master equation's exact answer for a run of the robots' length, from the robots' start.

Flips and the first consensus depend on the past, so the chain is tripled: it also remembers on
which side consensus last was, if any.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ..well_mixed import TooLargeError, transient_distributions
from ..well_mixed.chain import Chain, build_chain
from ..well_mixed.uniformisation import poisson_weights, power_series, step_matrix
from .accounts import BAND, Account, exact_measures, histogram_of, series_of
from .distances import Histograms
from .intervals import Floats
from .setup import Setup

# Multiplications, which take some ten seconds.
_MOST_WORK = 5e9
_NEITHER, _X, _Y = range(3)


def master_equation_account(setup: Setup) -> Account | None:
    """Return None if the swarm is too large, or the run too long, to be solved in seconds."""
    try:
        chain = build_chain(setup.model)
        leads = (chain.counts[:, :2] + setup.zealots) @ [1, -1]
        sides = _sides(setup, leads)
        rates, flip_rates = _remembering(chain, sides)
        start = np.zeros((3, len(leads)))
        row = chain.row_of(setup.model_start)
        start[sides[row], row] = 1
        early, late, end = _follow(setup, rates, start.ravel())
        counts = _counts(setup, chain)
    except TooLargeError:
        return None
    shares = histogram_of(setup, np.tile(leads, 3), late)
    measures = exact_measures(
        agreement=float(shares @ abs(np.arange(-setup.size, setup.size + 1))) / setup.free,
        time_to_consensus_s=(early + late)[: len(leads)].sum() * setup.period_s,
        reached=min(end[len(leads) :].sum(), 1),
        flips=float((early + late) @ flip_rates),
    )
    return Account(measures, Histograms(shares[None], is_exact=True), counts)


def _sides(setup: Setup, leads: NDArray[np.int64]) -> NDArray[np.int64]:
    agreement = abs(leads) / setup.free
    is_consensus = (agreement > setup.consensus.threshold) | (agreement >= 1)
    return np.where(is_consensus, np.where(leads > 0, _X, _Y), _NEITHER)


def _remembering(chain: Chain, sides: NDArray[np.int64]) -> tuple[csr_array, Floats]:
    """Return the rates between (last side, counts), and the rate of flips out of each of those."""
    size, moves = len(sides), chain.rates.tocoo()
    before = np.repeat([_NEITHER, _X, _Y], moves.nnz)
    rows, columns, rates = (np.tile(part, 3) for part in (moves.row, moves.col, moves.data))
    after = np.where(sides[columns] == _NEITHER, before, sides[columns])
    possible = (sides[rows] == _NEITHER) | (sides[rows] == before)
    sources, targets = before * size + rows, after * size + columns
    matrix = csr_array((rates[possible], (sources[possible], targets[possible])), (3 * size,) * 2)
    is_flip = (before != _NEITHER) & (after != before)
    return matrix, np.bincount(sources, rates * is_flip, minlength=3 * size).astype(float)


def _follow(setup: Setup, rates: csr_array, start: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the time spent in each state before and after `from_s`, and the final chances."""
    steps, step_rate = step_matrix(rates, leak=np.zeros(len(start)))
    steps_per_s, from_s = step_rate / setup.period_s, setup.consensus.from_s
    if steps_per_s * setup.scenario.duration_s * max(steps.nnz, 10_000) > _MOST_WORK:
        raise TooLargeError("this would take too long")
    forward, chances, spent = steps.T.tocsr(), start, []
    for span_s in (from_s, setup.scenario.duration_s - from_s):
        weights = poisson_weights(steps_per_s * span_s)
        # The time between steps k and k + 1 counts if the later one comes within the span.
        more_steps = np.cumsum(weights[::-1])[::-1][1:]
        spent.append(power_series(forward, more_steps / step_rate, chances))
        chances = power_series(forward, weights, chances)
    return spent[0], spent[1], chances


def _counts(setup: Setup, chain: Chain) -> Floats:
    times = setup.times_s[setup.plotted] / setup.period_s
    series = series_of(setup, chain.counts[:, :2] + setup.zealots)
    moments = transient_distributions(setup.model, setup.model_start, times)
    counts = np.empty((3, len(times), series.shape[1]))
    for place, moment in enumerate(moments):
        counts[0, place] = moment.probabilities @ series
        for column, values in enumerate(series.T):
            below = np.bincount(values, moment.probabilities).cumsum()
            counts[1:, place, column] = below.searchsorted(BAND)
    return counts
