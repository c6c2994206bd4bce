"""Message reception against real robots."""

import runpy
from pathlib import Path

import pytest

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "reception.py"))


SET_UPS = BENCHMARK["SET_UPS"]
TOLERANCES = {"one_way_pairs": 0.013, "sent": 3}  # Shares of messages are within the README's 0.01.


def unlike_real_robots(name, runs=30, **infrared):
    real, ours = SET_UPS[name].real, BENCHMARK["simulate"](SET_UPS[name], runs=runs, **infrared)
    wrong = [
        label
        for label, measured, simulated in zip(real._fields, real, ours, strict=True)
        if measured is not None and abs(simulated - measured) > TOLERANCES.get(label, 0.01)
    ]
    # Where real robots lose little, a channel that loses nothing would be within the tolerance.
    return wrong + ["lost"] * int(1 - ours.received < (1 - real.received) / 2)


@pytest.mark.parametrize("name", SET_UPS)
@pytest.mark.slow
def test_reception_is_that_of_real_robots(name):
    assert unlike_real_robots(name, runs=150) == []


@pytest.mark.parametrize("name", SET_UPS)
@pytest.mark.parametrize("fault", [{"loss": 0.02}, {"collisions": False}], ids=str)
def test_another_channel_would_not_pass(name, fault):
    assert unlike_real_robots(name, **fault)


@pytest.mark.parametrize("name", [name for name in SET_UPS if SET_UPS[name].real.one_way_pairs])
def test_half_the_spread_of_ranges_would_not_pass(name):
    assert "one_way_pairs" in unlike_real_robots(name, range_sd=0.025)
