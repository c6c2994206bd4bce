"""A walking crowd behaves alike whichever engine moves it, and whatever the step."""

from functools import cache

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from kilotwin import Simulation, load_scenario

WALKER = str(load_scenario("paper/voter-20").robots[0].firmware[0])


@cache
def crowd_figures(**physics):
    """The squared displacement in 10 s, pairs in range, messages heard, and pairs that touch."""
    robots, arena = [{"firmware": WALKER, "count": 600}], {"size_mm": [1500, 1500]}
    simulation = Simulation({"arena": arena, "robots": robots, "physics": physics})
    rows = []
    for _ in range(6):
        start, heard_before = simulation.poses[:, :2], simulation.messages_received.sum()
        simulation.advance(10)
        distances = pdist(simulation.poses[:, :2])
        square = ((simulation.poses[:, :2] - start) ** 2).sum(axis=1).mean()
        heard = simulation.messages_received.sum() - heard_before
        rows.append([square, (distances < 100).sum(), heard, (distances < 35).sum()])
    return np.mean(rows, axis=0)


@pytest.mark.parametrize("physics", [{"engine": "pymunk"}, {"step_s": 0.02}, {"step_s": 1}])
def test_diffusion_neighbours_and_messages_are_those_of_the_default(physics):
    ratios = crowd_figures(**physics) / crowd_figures()
    assert ratios[:3] == pytest.approx([1, 1, 1], abs=0.06)
    assert ratios[3] == pytest.approx(1, abs=0.12)


def test_robots_that_touch_nothing_do_the_same_in_both_engines():
    def run(engine):
        robots = [{"firmware": WALKER, "count": 25, "placement": "grid", "spacing_mm": 90}]
        simulation = Simulation({"robots": robots, "physics": {"engine": engine}})
        simulation.advance(2)
        return simulation

    discs, rigid = run("discs"), run("pymunk")
    assert rigid.poses == pytest.approx(discs.poses, abs=1e-6)
    assert rigid.messages_received.tolist() == discs.messages_received.tolist()
    assert discs.messages_received.sum() > 100 and discs.motors.any()
