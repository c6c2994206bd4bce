"""Exact stationary and transient distributions."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from .arguments import Floats, Integers, Mask, rising_times
from .chain import Chain, build_chain, closed_classes, only, reachable
from .distribution import Distribution
from .gth import MAX_STORED, USE_SSA, TooLargeError, stationary_vector, total_gains
from .model import Model
from .uniformisation import check_work, poisson_weights, power_series, step_matrix


def stationary_distribution(model: Model, start: Mapping[str, float] | None = None) -> Distribution:
    """Return the distribution that the swarm approaches in the long run.

    `start` is needed only if the swarm can be trapped in more than one way, as by consensus
    without zealots and noise. Each trap then has the probability that the swarm ends in it.

    It solves the master equation of the `model` exactly.
    """
    chain = build_chain(model)
    labels, closed = closed_classes(chain.rates)
    index = None if start is None else chain.row_of(start)
    possible = _connected(chain) if index is None else _ahead(chain, index)
    traps = np.unique(labels[closed & possible])
    if len(traps) == 1:
        shares = np.ones(1)
    elif index is None:
        raise InputError(
            "the swarm can be trapped for good in more than one way, such as in either "
            "consensus, so its long-run distribution depends on where it starts",
            key="start",
            fix="Give a start, or add zealots or noise.",
        )
    else:
        shares = _trap_probabilities(chain, index, possible & ~closed, labels, traps)
    probabilities = np.zeros(len(labels))
    for trap, share in zip(traps, shares, strict=True):
        members = np.flatnonzero(labels == trap)
        probabilities[members] = share * stationary_vector(chain.rates[members][:, members])
    return Distribution(model, chain.counts, probabilities)


def transient_distributions(
    model: Model, start: Mapping[str, float], times: ArrayLike
) -> list[Distribution]:
    """Return a `model`'s distribution at each of `times`, from the counts `start` at time 0."""
    times = rising_times(times)
    chain = build_chain(model)
    count = len(chain.counts)
    probabilities = only(chain.row_of(start), count).astype(np.float64)
    if len(times) * count > MAX_STORED:
        cause = f"{len(times):,} distributions over {count:,} states need too much memory"
        raise TooLargeError(cause, key="times", fix=f"Ask for fewer times. {USE_SSA}")
    steps, step_rate = step_matrix(chain.rates, leak=np.zeros(count))
    check_work(steps, step_rate * times[-1], passes=1, columns=1, key="times")
    forward = steps.T.tocsr()
    distributions = []
    for interval in np.diff(times, prepend=0):
        probabilities = power_series(forward, poisson_weights(step_rate * interval), probabilities)
        distributions.append(Distribution(model, chain.counts, probabilities))
    return distributions


def absorbing_states(model: Model) -> list[dict[str, int]]:
    """Return the counts that the swarm of a `model` can arrive at but never leave."""
    chain = build_chain(model)
    stuck = (chain.rates.sum(axis=1) == 0) & _connected(chain)
    return [dict(zip(model.states, row, strict=True)) for row in chain.counts[stuck].tolist()]


def _connected(chain: Chain) -> Mask:
    """Leave out states with no way in or out, such as everyone undecided with nobody to copy."""
    return np.asarray(chain.rates.sum(axis=0) + chain.rates.sum(axis=1) > 0)


def _ahead(chain: Chain, index: int) -> Mask:
    return reachable(chain.rates, only(index, len(chain.counts)))


def _trap_probabilities(
    chain: Chain, index: int, passing: Mask, labels: Integers, traps: Integers
) -> Floats:
    if int(passing.sum()) * len(traps) > MAX_STORED // 4:
        raise TooLargeError(f"the swarm has too many ways to end: {len(traps):,}", fix=USE_SSA)
    leaving = chain.rates[passing]
    into_traps = np.column_stack([leaving @ (labels == trap) for trap in traps])
    shares = total_gains(leaving[:, passing], into_traps.sum(axis=1), into_traps)
    return np.asarray(shares[passing[:index].sum()])
