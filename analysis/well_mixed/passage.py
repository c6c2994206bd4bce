"""Exact mean times to reach a target, or to begin a lasting stay in it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from .arguments import Floats, Mask, non_negative, whole
from .chain import Chain, build_chain, only, reachable
from .distribution import Distribution
from .gth import Sparse, total_gains
from .master_equation import stationary_distribution
from .model import Model
from .quantity import parse_condition, parse_quantity
from .two_options import even_split
from .uniformisation import check_work, poisson_weights, power_series, step_matrix

PAPER_DWELL = 10.0


@dataclass(frozen=True)
class Passage:
    """The `mean_time` until a passage, and the `probability` that it ever happens.

    The mean is infinite if the swarm can be trapped elsewhere, or if it exceeds about 1e308.
    """

    mean_time: float
    probability: float


class _Search(NamedTuple):
    """A chain that ends at the rate `success`, while its clock runs at the speed `clock`."""

    rates: Sparse
    success: Floats
    clock: Floats


def first_passage(
    model: Model, start: Mapping[str, float], target: str, *, dwell: float = 0
) -> Passage:
    """Solve for the time from `start` until `target`, such as "X >= 60", first holds.

    With `dwell`, the time runs until the beginning of the first stay that lasts longer than that.

    `start` counts the `model`'s flexible agents in each state.
    """
    dwell = non_negative(dwell, "dwell")
    condition = parse_condition(target, model)
    chain = build_chain(model)
    index = chain.row_of(start)
    margin = condition.margin(chain.counts)
    inside = margin >= 0
    if dwell == 0 or not inside.any():
        if inside[index]:
            return Passage(mean_time=0.0, probability=1.0)
        search = _Search(chain.rates, chain.rates @ inside, np.ones(len(inside)))
        kept = np.flatnonzero(~inside)
    else:
        entrances = inside & ((~inside @ chain.rates > 0) | only(index, len(inside)))
        search = _with_stays_as_jumps(chain, inside, entrances, dwell)
        # Stays join the whole border of the target, so that border must be one block.
        kept = np.flatnonzero(~inside | entrances)
        kept = kept[np.argsort(margin[kept], kind="stable")]
    search = _Search(search.rates[kept][:, kept], search.success[kept], search.clock[kept])
    return _solve(search, start=kept == index)


def switching_time(
    model: Model, *, threshold: int | None = None, dwell: float = PAPER_DWELL
) -> Passage:
    """Solve for the paper's switching time: from all for Y to a lasting stay in X >= `threshold`.

    The threshold defaults to `paper_threshold` rounded up.

    `model` has two options. A stay lasts if it is longer than `dwell`.
    """
    if threshold is None:
        threshold = default_threshold(stationary_distribution(model, even_split(model)))
    check_threshold(threshold, model)
    return first_passage(model, {"Y": model.flexible}, f"X >= {int(threshold)}", dwell=dwell)


def check_threshold(threshold: int, model: Model) -> None:
    if whole(threshold, "threshold", least=1) > model.flexible:
        raise InputError(
            f"X cannot reach {threshold}, because only {model.flexible} agents are not zealots",
            key="threshold",
            fix=f"Use a count from 1 to {model.flexible}.",
        )


def paper_threshold(stationary: Distribution) -> float | None:
    """Return the mean of X less three standard deviations, given that X has a majority.

    Returns None if X never has one.

    `stationary` is what `stationary_distribution` returns.
    """
    x = parse_quantity("X", stationary.model).of(stationary.counts)
    majority = x > stationary.model.flexible / 2
    weights = stationary.probabilities[majority]
    if not weights.any():
        return None
    weights = weights / weights.sum()
    mean = (weights * x[majority]).sum()
    return float(mean - 3 * math.sqrt((weights * (x[majority] - mean) ** 2).sum()))


def default_threshold(stationary: Distribution) -> int:
    """Return the paper's threshold as a count, or a bare majority where it is undefined."""
    threshold = paper_threshold(stationary)
    if threshold is None:
        return stationary.model.flexible // 2 + 1
    return max(1, math.ceil(round(threshold, 9)))


def _with_stays_as_jumps(chain: Chain, inside: Mask, entrances: Mask, dwell: float) -> _Search:
    """Replace each stay in the target by one jump: to success, or to where the stay broke off."""
    from scipy.sparse import csr_array, diags_array
    from scipy.special import gammainc

    from_inside = chain.rates[inside]
    exits = np.flatnonzero(~inside & (from_inside.sum(axis=0) > 0))
    leak = from_inside @ ~inside
    steps, step_rate = step_matrix(from_inside[:, inside], leak)
    mean_steps = step_rate * dwell
    # Three passes follow: one for the exits, and two of a single column.
    check_work(steps, mean_steps, passes=3, columns=len(exits), key="dwell")
    poisson = poisson_weights(mean_steps)
    # A stay that ends with step k has lasted a Gamma(k) time, which must be below `dwell`.
    k = np.arange(1.0, len(poisson) + 1)
    ends_in_time = gammainc(k, mean_steps)
    time_if_so = k / step_rate * gammainc(k + 1, mean_steps)

    success, clock = np.zeros(len(inside)), np.ones(len(inside))
    lasts = power_series(steps, poisson, np.ones(len(leak)))
    # Any stay can last, even where the chance of it underflows.
    success[inside] = np.maximum(lasts, np.finfo(float).tiny)
    clock[inside] = power_series(steps, time_if_so, leak / step_rate)
    rates = diags_array((~inside).astype(float)) @ chain.rates
    if len(exits):
        broken = power_series(steps, ends_in_time, from_inside[:, exits].toarray() / step_rate)
        broken = broken[entrances[inside]]
        rows, columns = np.nonzero(broken)
        jumps = broken[rows, columns], (np.flatnonzero(entrances)[rows], exits[columns])
        rates += csr_array(jumps, rates.shape)
    rates.eliminate_zeros()
    return _Search(rates.tocsr(), success, clock)


def _solve(search: _Search, start: Mask) -> Passage:
    ahead = reachable(search.rates, start)
    hopeful = ahead & reachable(search.rates.T, search.success > 0)
    if not hopeful[start].all():
        return Passage(mean_time=math.inf, probability=0.0)
    leaving, success = search.rates[hopeful], search.success[hopeful]
    trapped = leaving @ ~hopeful
    gain = success if trapped.any() else search.clock[hopeful]
    totals = total_gains(leaving[:, hopeful], success + trapped, gain[:, None])
    total = float(totals[start[hopeful]].item())
    return Passage(math.inf, min(total, 1.0)) if trapped.any() else Passage(total, 1.0)
