"""Scenes that run through Pymunk."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from kilotwin import Controller, InputError, KilotwinWarning, Simulation
from kilotwin.scenarios.schema.geometry import polygon
from kilotwin.simulator.convex import convex_pieces
from kilotwin.simulator.objects import STALLING_MASS_G

CUP = [
    [300, 400],
    [400, 400],
    [400, 600],
    [300, 600],
    [300, 580],
    [380, 580],
    [380, 420],
    [300, 420],
]
BAR = {"center_mm": [300, 500], "size_mm": [40, 300]}


class Pusher(Controller):
    def loop(self):
        self.set_motors(self.kilo_straight_left, self.kilo_straight_right)
        self.delay(60_000)


def scene(poses, objects, seconds=20, **settings):
    robots = [{"controller": Pusher, "poses": poses}]
    fixed = {"ideal": True, "duration_s": seconds, "robots": robots, "objects": objects}
    return Simulation(fixed | settings)


def finished(simulation):
    simulation.advance()
    return simulation


@pytest.mark.parametrize("step_s", [0.03, 0.1, 0.5])
@pytest.mark.parametrize("pushers", [2, 3, 6])
def test_a_heavy_object_needs_several_robots(pushers, step_s):
    poses = [[263.5, 500 + 40 * (i - (pushers - 1) / 2), 0] for i in range(pushers)]
    objects = [BAR | {"mass_g": 2.5 * STALLING_MASS_G}]
    simulation = finished(scene(poses, objects, 10, physics={"step_s": step_s}))
    # The pushes, each falling from 1 to 0 at 10 mm/s, balance friction and the object's drag.
    speed_mm_s = 10 * max(pushers - 2.5, 0) / (pushers + 2.5)
    assert simulation.object_poses[0] == pytest.approx([300 + 10 * speed_mm_s, 500, 0], abs=0.3)


def test_a_push_off_centre_turns_an_object():
    assert finished(scene([[263, 400, 0]], [BAR], 5)).object_poses[0, 2] > 3
    assert finished(scene([[263, 600, 0]], [BAR], 5)).object_poses[0, 2] < -3


def test_a_robot_enters_a_concave_object_and_pushes_it_from_inside():
    simulation = scene([[270, 500, 0]], [{"vertices_mm": CUP}])
    start = simulation.object_poses[0]
    assert start == pytest.approx([*polygon(CUP).center, 0])
    simulation.advance(9)
    assert simulation.poses[0, 0] == pytest.approx(360, abs=0.1)
    assert simulation.object_poses[0] == pytest.approx(start)
    moved_mm = finished(simulation).object_poses[0, 0] - start[0]
    assert moved_mm > 15
    assert simulation.poses[0, 0] == pytest.approx(380 - 16.5 + moved_mm, abs=1)


def test_objects_push_each_other_and_stop_at_an_obstacle():
    boxes = [{"center_mm": [x_mm, 500], "size_mm": [40, 100], "mass_g": 2} for x_mm in (300, 360)]
    obstacles = [{"center_mm": [450, 500], "size_mm": [2, 300]}]
    simulation = finished(scene([[260, 500, 0]], boxes, 30, obstacles=obstacles))
    assert simulation.object_poses[:, 0] == pytest.approx([389, 429], abs=1)


@settings(max_examples=40)
@given(st.lists(st.sampled_from([20, 50, 50, 100]), min_size=4, max_size=24))
def test_convex_pieces_tile_a_polygon(radii):
    angles = np.linspace(0, 2 * np.pi, len(radii), endpoint=False)
    whole = polygon(np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]))
    pieces = [polygon(piece) for piece in convex_pieces(whole)]
    points = np.random.default_rng(0).uniform(-100, 100, (300, 2))
    assert np.array_equal(sum(piece.contains(points) for piece in pieces), whole.contains(points))
    assert all(len(convex_pieces(piece)) == 1 for piece in pieces)


@pytest.mark.parametrize(
    ("arena", "mass_g"),
    [({"vertices_mm": [[0, 0], [700, 250], [0, 500]]}, 0.01), ({"diameter_mm": 500}, 200)],
)
def test_a_pushing_heap_overlaps_by_less_than_a_millimetre(arena, mass_g):
    obstacle = {"vertices_mm": [[330, 160], [360, 190], [330, 220], [345, 190]]}
    settings = {
        "duration_s": 60,
        "arena": arena,
        "obstacles": [obstacle],
        "objects": [{"center_mm": [430, 250], "diameter_mm": 40, "mass_g": mass_g}],
        "motion": {"bias_deg_s": 0, "heading_noise_deg": 0},
        "robots": [{"controller": Pusher, "count": 70, "heading_deg": 0}],
    }
    simulation = Simulation(settings)
    floor, solid = simulation.scenario.arena.geometry, simulation.scenario.obstacles[0].geometry
    while not simulation.finished:
        simulation.advance(0.3)
        robots, disc = simulation.poses[:, :2], simulation.object_poses[:, :2]
        assert pdist(robots).min() > 32
        assert np.hypot(*(robots - disc).T).min() > 35.5
        for points, radius_mm in ((robots, 16.5), (disc, 20)):
            assert floor.signed_distance(points).max() < 1 - radius_mm
            assert solid.signed_distance(points).min() > radius_mm - 1
    assert (pdist(robots) < 33.5).sum() > 100  # it is a heap


def test_cutting_a_run_differently_changes_nothing():
    events = [
        {"at_s": 3, "action": "remove", "uids": [1, 2]},
        {"at_s": 6, "action": "add", "uids": [2], "poses": [[100, 100]]},
    ]
    poses = [[255 - 35 * (i // 5), 420 + 35 * (i % 5), 0] for i in range(15)]
    whole, cut = (scene(poses, [BAR], 12, ideal=False, events=events) for _ in range(2))
    while not cut.finished:
        cut.advance(0.7)
    assert np.array_equal(finished(whole).poses, cut.poses)
    assert np.array_equal(whole.object_poses, cut.object_poses)
    assert whole.object_poses[0, 0] > 330


def test_removed_robots_neither_push_nor_block_and_moved_ones_part():
    events = [{"at_s": 0, "action": "remove", "uids": [0]}]
    simulation = scene([[263, 500, 0], [200, 500, 0], [600, 17, 90]], [BAR], events=events)
    simulation.advance(6)
    assert simulation.poses[:2, 0] == pytest.approx([263, 260], abs=0.1)
    assert simulation.object_poses[0, 0] == pytest.approx(300)
    simulation.move([1], [[600, 17, 0]])
    simulation.move([2], [[601, 18, 0]])
    simulation.advance(0.1)
    assert pdist(simulation.poses[1:, :2])[0] > 32 and simulation.poses[:, 1].min() > 15.5


def test_no_robot_is_put_on_an_object_where_it_is_by_then():
    disc = {"center_mm": [300, 500], "diameter_mm": 60, "mass_g": 1}
    events = [{"at_s": 20, "action": "move", "uids": [1], "poses": [[460, 505]]}]
    simulation = scene([[253, 500, 0], [100, 100, 0]], [disc], events=events)
    with pytest.warns(KilotwinWarning, match="events.0 would put a robot on an object"):
        simulation.advance()
    center = simulation.object_poses[0, :2]
    assert 46.5 <= np.hypot(*(simulation.poses[1, :2] - center)) < 48
    simulation.move([1], [[300, 500, 0]])
    with pytest.raises(InputError, match="on an object"):
        simulation.move([1], [[*center, 0]])
