"""The stochastic simulation against the master equation and closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

from kilotwin.analysis import well_mixed
from kilotwin.analysis import well_mixed as wm
from kilotwin.analysis.well_mixed import ensemble
from kilotwin.errors import KilotwinWarning

MODEL = wm.cross_inhibition(14, zealots=(2, 1), qx=1.2, noise_1=0.03, noise_2=0.02)
ALL_Y = {"Y": 11}


@pytest.fixture(autouse=True, params=["looked up", "computed"])
def jumps(request, monkeypatch):
    """Run each test also as large models run, with no table of jumps."""
    if request.param == "computed":
        monkeypatch.setattr(ensemble, "MAX_TABULATED", 0)


def assert_near(sampled, interval, exact):
    """Within twice the 95% interval, which must itself be narrow enough to mean something."""
    width = interval[1] - interval[0]
    assert abs(sampled - exact) < width < 0.12 * abs(exact)


def test_a_run_depends_only_on_the_seed_and_its_number():
    def sample(**options):
        return wm.sample_trajectories(MODEL, ALL_Y, np.arange(30), **options)

    many = sample(runs=6, seed=3, workers=2)
    assert many.equals(sample(runs=6, seed=3, workers=1))
    assert many[many.run < 2].equals(sample(runs=2, seed=3))
    assert not many.equals(sample(runs=6, seed=4))
    assert many.groupby("run").X.agg(tuple).nunique() == 6
    assert (many[["X", "Y", "U"]].sum(axis=1) == 11).all()
    assert (many[many.time == 0].Y == 11).all()


def test_ensemble_follows_the_transient_distribution():
    times, runs = [1.0, 6.0], 4000
    table = wm.sample_trajectories(MODEL, ALL_Y, times, runs=runs)
    for time, exact in zip(times, wm.transient_distributions(MODEL, ALL_Y, times), strict=True):
        expected = exact.marginal("Y").to_numpy() * runs
        seen = np.bincount(table[table.time == time].Y, minlength=12)
        assert stats.chisquare(seen, expected).pvalue > 1e-3


@pytest.mark.parametrize("quantity", ["X - Y", "|X - Y|", "U"])
def test_occupancy_weighs_by_time(quantity):
    exact = wm.stationary_distribution(MODEL)
    sample = wm.sample_occupancy(MODEL, ALL_Y, quantity, duration=5000, burn_in=200)
    assert_near(sample.mean, sample.interval, exact.mean(quantity))
    table, marginal = sample.table, exact.marginal(quantity)
    assert table.probability.sum() == pytest.approx(1)
    assert (table.probability - marginal).abs().sum() < 0.03
    assert marginal.between(table.low, table.high).mean() > 0.7


@pytest.mark.parametrize(
    ("start", "target", "dwell"),
    [
        (ALL_Y, "X >= 8", 0),
        (ALL_Y, "X >= 8", 3),
        ({"X": 11}, "X >= 9", 3),
        ({"X": 5, "Y": 6}, "|X - Y| > 7", 2),
        (ALL_Y, "Y <= 2", 1),
    ],
)
def test_passages_agree_with_the_exact_mean(start, target, dwell):
    sample = wm.sample_passages(MODEL, start, target, dwell=dwell, runs=4000)
    exact = wm.first_passage(MODEL, start, target, dwell=dwell)
    assert not sample.censored.any()
    assert_near(sample.mean_time, sample.interval, exact.mean_time)


def test_unfinished_runs_are_kept_and_flagged():
    complete = wm.sample_passages(MODEL, ALL_Y, "X >= 8", dwell=3, runs=200)
    with pytest.warns(KilotwinWarning, match="lower bound"):
        cut = wm.sample_passages(MODEL, ALL_Y, "X >= 8", dwell=3, runs=200, max_time=15)
    assert 0 < cut.censored.sum() < 200
    assert (cut.censored == (complete.times > 15)).all()
    assert (cut.times == complete.times.clip(max=15)).all()
    assert cut.interval[1] == math.inf


def test_absorbed_runs_end():
    model, start = wm.voter(10), {"X": 3, "Y": 7}
    with pytest.warns(KilotwinWarning):
        sample = wm.sample_passages(model, start, "X >= 10", dwell=5, runs=2000)
    assert (~sample.censored).mean() == pytest.approx(0.3, abs=0.04)
    assert set(wm.sample_trajectories(model, start, [1e9], runs=30).X) == {0, 10}
    frozen = wm.sample_occupancy(wm.voter(10, qx=0, qy=0), start, "X", duration=1)
    assert frozen.mean == 3


def test_three_agents_meet():
    majority = [wm.Reaction("B + A + A -> A + A + A", 2), wm.Reaction("A + B + B -> B + B + B", 1)]
    model = wm.Model(majority, 12, zealots={"A": 2, "B": 3})
    sample = wm.sample_occupancy(model, {"A": 7}, "A", duration=3000, burn_in=100)
    assert_near(sample.mean, sample.interval, wm.stationary_distribution(model).mean("A"))


def test_waiting_times_are_exponential_into_the_tail():
    decay = wm.Model([wm.Reaction("A -> B", 2)], 2, zealots={"B": 1})
    waits = 2 * wm.sample_passages(decay, {"A": 1}, "B >= 1", runs=30_000).times
    assert stats.kstest(waits, "expon").pvalue > 1e-3
    assert 2 < (waits > 8).sum() < 25


def test_every_event_of_a_run_leads_to_its_sampled_counts():
    model, start = well_mixed.voter(20, zealots=4, noise=0.3), {"X": 8, "Y": 8}
    events = well_mixed.sample_events(model, start, 2000, seed=3, run=1)
    sampled = well_mixed.sample_trajectories(model, start, np.arange(2001), runs=2, seed=3)
    rows = events["time"].searchsorted(np.arange(2001), "right") - 1
    assert events["X"][rows].tolist() == sampled.query("run == 1")["X"].tolist()
    assert set(events["X"].diff()[events["reaction"] == "Y + X -> X + X"]) == {1}
    # Each of the 16 flexible agents changes unprompted 0.3 times per unit of time.
    unprompted = events["reaction"].isin(["X -> Y", "Y -> X"]).sum()
    assert unprompted == pytest.approx(16 * 0.3 * 2000, rel=0.03)
