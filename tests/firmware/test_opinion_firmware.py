"""opinion.c, against the probabilities that its rules imply."""

import numpy as np
import pytest
from engine_lab import HERE, TICK_S, start

OPINION = HERE.parents[1] / "firmware" / "programs" / "opinion.c"
UNCOMMITTED, X, Y = range(3)
CROSS_INHIBITION, VOTER = range(2)
UPDATE_TICKS = 60
COUNT = 600


def swarm(opinion, hears=None, **presets):
    """Robots out of mutual range. With `hears`, each stands beside a zealot of that option."""
    spots = np.array([[100 + 300 * (i % 30), 100 + 300 * (i // 30)] for i in range(COUNT)])
    presets = {"update_ticks": UPDATE_TICKS, **presets}
    groups = [
        {"firmware": OPINION, "poses": spots.tolist(), "set": {"opinion": opinion, **presets}}
    ]
    if hears:
        zealots = presets | {"opinion": hears, "zealots": 2 * COUNT}
        groups.append({"firmware": OPINION, "poses": (spots + 40).tolist(), "set": zealots})
    motion = {"speed_mm_s": 0, "turn_deg_s": 0}
    simulation = start(*groups, arena={"size_mm": [9000, 6000]}, motion=motion, ideal=True)
    simulation.advance((UPDATE_TICKS + 0.5) * TICK_S)
    return simulation


def shares_after_an_update(simulation, opinion):
    simulation.write({"opinion": opinion}, range(COUNT))
    simulation.advance(UPDATE_TICKS * TICK_S - 0.05)
    return np.bincount(simulation.read("opinion")[:COUNT], minlength=3) / COUNT


def expect(shares):
    return pytest.approx(shares, abs=0.07)


@pytest.mark.parametrize(
    ("rule", "before", "hears", "after"),
    [
        (VOTER, X, Y, Y),
        (VOTER, Y, X, X),
        (VOTER, X, X, X),
        (VOTER, X, None, X),
        (CROSS_INHIBITION, X, Y, UNCOMMITTED),
        (CROSS_INHIBITION, Y, X, UNCOMMITTED),
        (CROSS_INHIBITION, Y, Y, Y),
        (CROSS_INHIBITION, UNCOMMITTED, X, X),
        (CROSS_INHIBITION, UNCOMMITTED, None, UNCOMMITTED),
    ],
)
def test_the_rules(rule, before, hears, after):
    simulation = swarm(X, hears, rule=rule)
    assert shares_after_an_update(simulation, before)[after] > 0.96
    colours = np.array([[0, 3, 0], [3, 0, 0], [0, 0, 3]])
    assert (simulation.leds == colours[simulation.read("opinion")]).all()


def test_zealots_ignore_messages_and_noise():
    simulation = swarm(X, Y, rule=VOTER, noise=0.5, zealots=100)
    simulation.advance(10)
    opinions = simulation.read("opinion")
    assert (opinions[:100] == X).all()
    assert (opinions[COUNT:] == Y).all()
    assert (opinions[100:COUNT] == Y).any()


def test_zealots_named_from_overhead_keep_the_opinion_they_started_with():
    robots = {"firmware": OPINION, "count": 100, "set": {"update_ticks": UPDATE_TICKS}}
    settings = {"at_s": 3, "type": 10, "data": [1, 1, 1, 10, 16, 2, 40, 0], "repeat": 8}
    simulation = start(robots, overhead={"broadcasts": [settings]})
    simulation.advance(2.9)
    assert simulation.read("opinion")[:40].tolist() != [X, Y] * 20
    simulation.advance(5)
    assert simulation.read("opinion")[:40].tolist() == [X, Y] * 20


def test_uncommitted_robots_are_silent():
    simulation = swarm(X)
    simulation.write({"opinion": UNCOMMITTED}, range(100))
    simulation.advance(0.1)
    before = simulation.messages_sent
    simulation.advance(2)
    assert ((simulation.messages_sent > before) == (simulation.uids >= 100)).all()


@pytest.mark.parametrize(("before", "hears", "counts"), [(Y, X, 0.75), (X, Y, 0.2)])
def test_a_message_counts_as_often_as_its_option_is_good(before, hears, counts):
    simulation = swarm(before, hears, rule=VOTER, quality=[7.5, 2])
    assert shares_after_an_update(simulation, before)[hears] == expect(counts)


@pytest.mark.parametrize(
    ("rule", "noise_type", "before", "shares"),
    [
        (VOTER, 1, X, [0, 0.7, 0.3]),
        (VOTER, 2, Y, [0, 0.3, 0.7]),
        (CROSS_INHIBITION, 1, X, [0.3, 0.7, 0]),
        (CROSS_INHIBITION, 1, UNCOMMITTED, [0.4, 0.3, 0.3]),
        (CROSS_INHIBITION, 2, X, [0, 0.7, 0.3]),
        (CROSS_INHIBITION, 2, UNCOMMITTED, [1, 0, 0]),
    ],
)
def test_the_noises(rule, noise_type, before, shares):
    simulation = swarm(X, rule=rule, noise=0.3, noise_type=noise_type)
    assert shares_after_an_update(simulation, before) == expect(shares)


def test_robots_that_get_positions_steer_for_their_waypoints():
    robots = {"firmware": OPINION, "count": 20}
    simulation = start(robots, overhead={"ark": {}}, duration_s=600)
    errors_deg = []
    while not simulation.finished:
        simulation.advance(10)
        cells = np.column_stack([simulation.read("waypoint.x"), simulation.read("waypoint.y")])
        dx_mm, dy_mm = ((cells + 0.5) * 1000 / 16 - simulation.poses[:, :2]).T
        errors_deg.append(
            (np.degrees(np.arctan2(dy_mm, dx_mm)) - simulation.poses[:, 2] + 180) % 360 - 180
        )
    assert abs(np.median(errors_deg)) < 4
    assert np.median(np.abs(errors_deg)) < 20
