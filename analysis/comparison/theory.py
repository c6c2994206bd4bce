"""The ODE and the SSA, from the robots' start and sampled at the robots' times."""

import numpy as np

from ..well_mixed import ode_trajectory, sample_trajectories
from .accounts import Account, account_of, exact_measures, histogram_of, history_of, series_of
from .distances import Histograms
from .setup import Setup

_MOST_RUNS, _LEAST_RUNS = 1000, 20
_EVENTS_IN_ALL = 200_000_000
_SAMPLES_IN_ALL = 4_000_000


def ode_account(setup: Setup) -> Account:
    """An exact tie would last for ever in the ODE, so one robot changes sides at the start."""
    start = setup.model_start
    if setup.is_symmetric and start["Y"]:
        start |= {"X": start["X"] + 1, "Y": start["Y"] - 1}
    path = ode_trajectory(setup.model, start, setup.times_s / setup.period_s)
    x_and_y = path[["X", "Y"]].to_numpy() * setup.size + setup.zealots
    leads = x_and_y[:, 0] - x_and_y[:, 1]
    # Only the lead is measured, and it must be whole to be measured as the robots' is.
    history = history_of(setup, 0, np.column_stack([leads.round(), 0 * leads]).astype(np.int64))
    measures = exact_measures(
        agreement=abs(leads[setup.times_s >= setup.consensus.from_s]).mean() / setup.free,
        time_to_consensus_s=np.fmin(history.time_to_consensus_s, setup.scenario.duration_s),
        reached=np.isfinite(history.time_to_consensus_s),
        flips=history.flips,
    )
    histograms = Histograms(histogram_of(setup, history.leads)[None], is_exact=True)
    counts = np.array([series_of(setup, x_and_y[setup.plotted])] * 3)
    return Account(measures, histograms, counts)


def ssa_account(setup: Setup, seed: int) -> Account:
    times, table = setup.times_s / setup.period_s, setup.table
    most_events = setup.free * times[-1] * (max(table.qx, table.qy) + 2 * table.noise)
    affordable = min(_EVENTS_IN_ALL / max(most_events, 1), _SAMPLES_IN_ALL / len(times))
    runs = int(np.clip(affordable, _LEAST_RUNS, _MOST_RUNS))
    paths = sample_trajectories(setup.model, setup.model_start, times, runs=runs, seed=seed)
    x_and_y = paths[["X", "Y"]].to_numpy().reshape(runs, len(times), 2)
    histories = [history_of(setup, seed, path + setup.zealots) for path in x_and_y]
    return account_of(setup, histories)
