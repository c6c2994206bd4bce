"""Fit sparse, non-negative rates of mass action to the changes that robots made.

A robot in one state turns to another at a rate that is a sum of terms: a constant, times the share
of the other robots in no, one or two states. The changes are then a Poisson process.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, combinations_with_replacement

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import gammaln

from ...scenarios.schema.geometry import Floats
from .watching import Watched

Partners = tuple[int, ...]
Integers = NDArray[np.intp]

FEWEST_CHANGES = 10
# A term must earn the BIC's price, and this much for each change: it must alter the rates by some
# 6%. Firmware is never exactly mass action, so long runs would otherwise collect terms.
_LEAST_GAIN_PER_CHANGE = 0.002
# A triple that only adds a partner to another term must alter them by some 17%.
_LEAST_GAIN_OF_REFINING = 0.015
_PRICE_OF_PARTNER = 0.5  # of a term's. Of two terms that fit alike, the simpler wins.
_TIE = 3.0  # in log-likelihood, which is 6 in BIC
_STRAY_SHARE = 1e-3  # of a change's mean rate: what no term need explain
# A robot may act on a message from a state that has died out since.
_MEMORY_S, _DEPARTED_ROBOTS = 60.0, 0.3
_MOST_TERMS, _MOST_PAIRED = 6, 16


def _after_lull(run: Watched) -> Watched:
    """Skip a wait before the robots' first update. It would count against every reaction."""
    looks = run.changes[: 2 * FEWEST_CHANGES + 1, 0]
    if len(looks) <= FEWEST_CHANGES or looks[0] - run.first <= 10 * np.diff(looks).mean():
        return run
    return replace(run, first=int(looks[0]) - 1)


class Observations:
    """Several runs on one axis of intervals, each from one look to the next."""

    def __init__(self, runs: Sequence[Watched]) -> None:
        self.runs = runs = [_after_lull(run) for run in runs]
        self.every_s = runs[0].every_s
        self.size = len(runs[0].first_states)
        before = [run.counts[run.first : -1] for run in runs]
        self.counts = np.concatenate(before).astype(float)
        self.means = (self.counts + np.concatenate([r.counts[r.first + 1 :] for r in runs])) / 2
        self.run_of = np.repeat(np.arange(len(runs)), [*map(len, before)])
        self.starts = np.cumsum([0, *map(len, before)])
        shifts = (
            [start - run.first - 1, n * self.size, 0, 0]
            for n, (run, start) in enumerate(zip(runs, self.starts, strict=False))
        )
        self.changes: Integers = np.concatenate(
            [r.changes + s for r, s in zip(runs, shifts, strict=True)]
        )
        """Rows of: the interval, a number for the robot and its run, its old and its new state."""
        seen = np.where(self.counts > 0, np.arange(len(self.counts))[:, None], -(2**40))
        since = np.arange(len(seen))[:, None] - np.maximum.accumulate(seen)
        self._lately = since * self.every_s <= _MEMORY_S
        self.states = np.flatnonzero(self.counts.any(axis=0)).tolist()

    def intervals_of(self, old: int, new: int) -> Integers:
        return np.asarray(self.changes[(self.changes[:, 2:] == (old, new)).all(axis=1), 0])

    def chance(self, old: int, partners: Partners, at: Integers | None = None) -> Floats:
        """That a robot which draws others at random finds these partners, by interval."""
        counts = self.counts if at is None else self.counts[at]
        chance = np.ones(len(counts))
        for place, state in enumerate(partners):
            others = (counts[:, state] - (state == old) - partners[:place].count(state)).clip(0)
            if at is not None:
                others = np.maximum(others, _DEPARTED_ROBOTS * self._lately[at, state])
            chance *= others / max(self.size - 1 - place, 1)
        return chance

    def exposure_s(self, old: int, zealots: int) -> Floats:
        """By interval, the time that robots which can change spent in a state."""
        return np.asarray((self.means[:, old] - zealots).clip(0) * self.every_s)


@dataclass(frozen=True)
class Terms:
    """One explanation of the changes from a state to another."""

    old: int
    new: int
    partners: tuple[Partners, ...]
    rates_per_s: Floats
    covariance: Floats
    changes: Floats
    """How many of them each term explains."""
    score: float

    def rate_per_s(self, seen: Observations) -> Floats:
        chances = np.array([seen.chance(self.old, partners) for partners in self.partners])
        return np.asarray(self.rates_per_s @ chances)


class _Search:
    """With a `silent` state, partners are drawn from the robots in the other states alone."""

    def __init__(
        self, seen: Observations, old: int, new: int, zealots: int, silent: int | None = None
    ) -> None:
        self._old, self._new = old, new
        exposure_s, at = seen.exposure_s(old, zealots), seen.intervals_of(old, new)
        every = [p for n in range(3) for p in combinations_with_replacement(seen.states, n)]
        heard = np.ones(len(exposure_s))
        if silent is not None:
            heard = (1 - seen.chance(old, (silent,))).clip(1 / seen.size)
            every = [p for p in every if silent not in p]
        exposures = {p: float(exposure_s @ (seen.chance(old, p) / heard ** len(p))) for p in every}
        self._terms = [p for p in every if exposures[p] > 0]
        self._exposures_s = np.array([exposures[p] for p in self._terms])
        chances = np.column_stack(
            [seen.chance(old, p, at) / heard[at] ** len(p) for p in self._terms]
        )
        chances, self._times = np.unique(chances, axis=0, return_counts=True)
        # Scaled so that each term's unknown is its share of the changes.
        self._densities = chances * self._exposures_s[0] / self._exposures_s
        self._changes = len(at)
        self._price = max(math.log(len(at)) / 2, _LEAST_GAIN_PER_CHANGE * len(at))
        self._fits: dict[frozenset[int], Terms] = {}

    def _fit(self, chosen: frozenset[int]) -> Terms:
        if chosen in self._fits:
            return self._fits[chosen]
        columns = sorted(chosen)
        densities, weights = self._densities[:, columns], self._times / self._changes

        def cost(shares: Floats) -> tuple[float, Floats]:
            rates = densities @ shares + _STRAY_SHARE
            return shares.sum() - weights @ np.log(rates), 1 - (weights / rates) @ densities

        start, bounds = np.full(len(columns), 1 / len(columns)), [(0, None)] * len(columns)
        best = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds)
        slopes = densities / (densities @ best.x + _STRAY_SHARE)[:, None]
        scale = self._changes / self._exposures_s[columns]
        partners = tuple(self._terms[column] for column in columns)
        price = self._price * len(columns) + self._price * _PRICE_OF_PARTNER * sum(
            map(len, partners)
        )
        refining = [p for p in partners if len(p) == 2 and {p[:1], p[1:]} & {*partners}]
        price += len(refining) * max(_LEAST_GAIN_OF_REFINING * self._changes - self._price, 0)
        self._fits[chosen] = Terms(
            self._old,
            self._new,
            partners,
            best.x * scale,
            np.linalg.pinv((slopes.T * self._times) @ slopes) * np.outer(scale, scale),
            best.x * self._changes,
            -best.fun * self._changes - price,
        )
        return self._fits[chosen]

    def with_terms(self, partners: Sequence[Partners]) -> Terms:
        return self._fit(frozenset(map(self._terms.index, partners)))

    def best_and_rivals(self) -> tuple[Terms, list[Terms]]:
        """Try all single terms and the likely pairs. Then add, drop and swap while that pays."""

        def score(chosen: frozenset[int]) -> float:
            return self._fit(chosen).score

        singles = [frozenset([term]) for term in range(len(self._terms))]
        pairs = [a | b for a, b in combinations(singles[:_MOST_PAIRED], 2)]
        best, last = max(singles + pairs, key=score), None
        while best != last:
            fewer = [best - {term} for term in best]
            kept = [*fewer, best] if len(best) < _MOST_TERMS else fewer
            moves = [*filter(None, fewer), *(some | one for some in kept for one in singles)]
            best, last = max([best, *moves], key=score), best
        ties = [c for c, fit in self._fits.items() if fit.score > score(best) - _TIE]
        rivals = [self._fits[c] for c in ties if not c >= best and self._fits[c].changes.min() >= 1]
        return self._fit(best), sorted(rivals, key=lambda fit: -fit.score)


def _explain(seen: Observations, old: int, new: int, zealots: int) -> tuple[Terms, list[Terms]]:
    """Return the best terms, and their rivals.

    Where robots in one state are silent, all others are heard more often, the more of those there
    are. Terms that only make up for that are no reactions: the others get their average rates.
    """
    search = _Search(seen, old, new, zealots)
    best, rivals = search.best_and_rivals()
    if len(best.partners) > 1:
        others = (_Search(seen, old, new, zealots, silent) for silent in seen.states)
        other = max((each.best_and_rivals()[0] for each in others), key=lambda fit: fit.score)
        is_simpler = len(other.partners) < len(best.partners) and other.score > best.score - _TIE
        if is_simpler and (averaged := search.with_terms(other.partners)).changes.min() >= 1:
            return averaged, []
    return best, rivals


@dataclass(frozen=True)
class Fit:
    terms: list[Terms]
    rivals: list[tuple[Terms, Terms]]
    """For some of `terms`, another explanation that fits about as well."""
    zealots: Integers
    rare: dict[tuple[int, int], int]
    """Changes from a state to another that were too few to fit."""

    def leaving_per_s(self, seen: Observations, old: int) -> Floats:
        rates = (each.rate_per_s(seen) for each in self.terms if each.old == old)
        return sum(rates, np.zeros(len(seen.counts)))


def fit_reactions(seen: Observations) -> Fit:
    pairs, numbers = np.unique(seen.changes[:, 2:], axis=0, return_counts=True)
    tally = {
        (a, b): n
        for (a, b), n in zip(pairs.tolist(), numbers.tolist(), strict=True)
        if min(a, b) >= 0
    }
    direct = {pair: n for pair, n in tally.items() if n > 3 * _through_another(seen, tally, *pair)}
    common = [pair for pair, number in direct.items() if number >= FEWEST_CHANGES]
    rare = {pair: number for pair, number in direct.items() if pair not in common}
    # Robots that never changed may be zealots. Starting from that, those that are not show as such.
    unchanged = _unchanged(seen)
    zealots = unchanged.min(axis=0)
    for _ in range(4):
        found = [_explain(seen, old, new, zealots[old]) for old, new in common]
        rivals = [(best, others[0]) for best, others in found if others]
        fit = Fit([best for best, _ in found], rivals, zealots, rare)
        zealots = np.array([_zealots(seen, fit, old, each) for old, each in enumerate(unchanged.T)])
        if (zealots == fit.zealots).all():
            break
    return fit


def _through_another(
    seen: Observations, tally: dict[tuple[int, int], int], old: int, new: int
) -> float:
    """Return how often two changes between two looks would seem to be this one."""
    robot_looks = seen.means.sum(axis=0)
    vias = (via for via in seen.states if (old, via) in tally and (via, new) in tally)
    return sum(tally[old, via] * tally[via, new] / robot_looks[via] / 2 for via in vias)


def _unchanged(seen: Observations) -> Integers:
    """[runs, states]: the robots that stayed in the state for the whole run."""
    states = seen.counts.shape[1]
    kept = (np.delete(run.first_states, run.changes[:, 1]) for run in seen.runs)
    return np.array([np.bincount(each + 1, minlength=states + 1)[1:] for each in kept])


def _zealots(seen: Observations, fit: Fit, state: int, unchanged: Integers) -> int:
    """Return the likeliest number of robots in a state that cannot leave it."""
    exits = np.bincount(seen.run_of, fit.leaving_per_s(seen, state), len(seen.runs)) * seen.every_s
    started = np.array([np.sum(run.first_states == state) for run in seen.runs])
    tried = np.arange(unchanged.min() + 1)[:, None]

    def ways(robots: Integers) -> Floats:
        return np.asarray(gammaln(robots + 1) - gammaln(robots - tried + 1))

    likelihoods = (tried * exits + ways(unchanged) - ways(started)).sum(axis=1)
    return int(likelihoods.argmax()) if likelihoods.max() > 2 * _TIE else 0
