"""The drive, contacts and walls, against geometry."""

import numpy as np
import pytest
from engine_lab import group, run, start, worst_overlap_mm
from matplotlib.path import Path as Polygon

from kilotwin import Simulation
from kilotwin.firmware.toolchain import PROGRAMS_FOLDER

STILL_CLOCKS = {"rate_sd": 0, "start_spread_s": 0}
OPEN_FLOOR = {"size_mm": [100_000, 100_000]}
FAR_APART = [[5000 + 4000 * (i % 20), 5000 + 4000 * (i // 20), 0] for i in range(400)]


def robots(at=None, left=70, right=70, keys=None, **presets):
    presets = {"left": left, "right": right, "kilo_tx_period": 65535, **presets}
    return group("radio.c", at, presets, **keys or {})


def turned_deg(simulation):
    return (simulation.poses[:, 2] + 180) % 360 - 180


@pytest.mark.parametrize("direct", [0, 1])
def test_a_robot_drives_straight_at_10_mm_s(direct):
    simulation = run(10, robots([[500, 500, 30]], direct=direct), ideal=True)
    assert simulation.poses[0] == pytest.approx([500 + 50 * 3**0.5, 550, 30], abs=0.01)
    assert simulation.motors.tolist() == [[70, 70]]


@pytest.mark.parametrize("step_s", [0.001, 0.1, 1])
@pytest.mark.parametrize(("left", "right", "sign"), [(70, 0, 1), (0, 70, -1)])
def test_one_motor_turns_a_robot_about_the_rear_leg_on_its_side(left, right, sign, step_s):
    simulation = run(3, robots(left=left, right=right), ideal=True, physics={"step_s": step_s})
    leg = 10.5 * np.exp(sign * 1j * np.radians(120))
    centre = 500 + 500j + leg - leg * np.exp(sign * 1j * np.radians(120))
    assert simulation.poses[0] == pytest.approx(
        [centre.real, centre.imag, sign * 120 % 360], abs=0.01
    )


@pytest.mark.parametrize(
    ("value", "mm_s"), [(0, 0), (40, 0), (55, 5), (70, 10), (85, 15), (255, 15)]
)
def test_motors_have_a_dead_zone_and_saturate(value, mm_s):
    simulation = run(2, robots(left=value, right=value), ideal=True)
    assert simulation.poses[0, 0] - 500 == pytest.approx(2 * mm_s, abs=0.01)


def test_spinning_up_does_not_make_a_robot_jump():
    simulation = run(1, robots(left=0, right=0, spins_up=1), ideal=True)
    assert simulation.poses[0, 0] - 500 == pytest.approx(0.015 * 15, abs=0.005)


def test_calibrated_values_differ_and_make_up_for_the_motors():
    motion = {"speed_mm_s": 10, "speed_sd": 0, "bias_deg_s": 0, "heading_noise_deg": 0}
    keys = {"arena": OPEN_FLOOR, "motion": motion, "clock": STILL_CLOCKS}
    calibrated = run(5, robots(FAR_APART, calibrated=1), **keys)
    assert calibrated.read("kilo_straight_left").std() == pytest.approx(3, rel=0.15)
    assert calibrated.poses - FAR_APART == pytest.approx(np.tile([50, 0, 0], (400, 1)), abs=0.01)
    assert turned_deg(run(5, robots(FAR_APART), **keys)).std() > 10


def test_speed_and_veer_are_lasting_traits():
    motion = {"speed_mm_s": 10, "speed_sd": 0.2, "bias_deg_s": 2, "heading_noise_deg": 0}
    motion["bias_outliers"] = 0
    simulation = start(
        robots(FAR_APART, calibrated=1), arena=OPEN_FLOOR, motion=motion, clock=STILL_CLOCKS
    )
    simulation.advance(1)
    speeds, veers = simulation.poses[:, 0] - np.array(FAR_APART)[:, 0], turned_deg(simulation)
    assert (speeds.mean(), speeds.std(), veers.std()) == pytest.approx((10, 2, 2), rel=0.15)
    simulation.advance(9)
    assert turned_deg(simulation) == pytest.approx(10 * veers, abs=0.01)


@pytest.mark.parametrize("step_s", [0.01, 0.1, 1])
def test_heading_noise_is_a_random_walk_whatever_the_step(step_s):
    motion = {"speed_sd": 0, "bias_deg_s": 0, "heading_noise_deg": 3}
    keys = {"arena": OPEN_FLOOR, "motion": motion, "physics": {"step_s": step_s}}
    simulation = run(9, robots(FAR_APART, calibrated=1), clock=STILL_CLOCKS, **keys)
    assert turned_deg(simulation).std() == pytest.approx(3 * 9**0.5, rel=0.15)
    sideways_mm = simulation.poses[:, 1] - np.array(FAR_APART)[:, 1]
    assert sideways_mm.std() == pytest.approx(10 * np.radians(3) * (9**3 / 3) ** 0.5, rel=0.15)


def test_a_robot_at_rest_stays_put():
    simulation = run(10, robots([[500, 500, 45]], left=0, right=0))
    assert simulation.poses.tolist() == [[500, 500, 45]]


def test_a_robot_slides_along_a_wall():
    simulation = run(10, robots([[500, 16.5, -60]]), ideal=True)
    assert simulation.poses[0] == pytest.approx([550, 16.5, 300], abs=0.01)


@pytest.mark.parametrize("step_s", [0.02, 0.1, 0.5])
def test_a_robot_pushes_another_at_half_its_speed(step_s):
    pusher, pushed = robots(), robots([[533, 500, 0]], left=0, right=0)
    simulation = run(2, pusher, pushed, ideal=True, physics={"step_s": step_s})
    assert simulation.poses[:, 0] == pytest.approx([510, 543], abs=0.3)


def test_a_wrapping_arena_joins_its_sides_for_motion_and_contact():
    arena = {"size_mm": [400, 300], "wrap": True}
    alone = run(10, robots([[390, 10, -45]]), arena=arena, ideal=True)
    assert alone.poses[0, :2] == pytest.approx(
        [390 + 50 * 2**0.5 - 400, 310 - 50 * 2**0.5], abs=0.01
    )
    head_on = run(5, robots([[370, 150, 0], [30, 150, 180]]), arena=arena, ideal=True)
    assert head_on.poses[:, 0] == pytest.approx([383.5, 16.5], abs=0.3)


def clearance_mm(xy_mm, vertices):
    """The distance to a polygon's outline, positive inside."""
    start_mm = np.array(vertices, float)
    runs = np.roll(start_mm, -1, axis=0) - start_mm
    offsets = xy_mm[:, None] - start_mm
    along = ((offsets * runs).sum(axis=2) / (runs**2).sum(axis=1)).clip(0, 1)
    distance = np.linalg.norm(offsets - along[..., None] * runs, axis=2).min(axis=1)
    return np.where(Polygon(start_mm).contains_points(xy_mm), distance, -distance)


SQUARE = [[0, 0], [500, 0], [500, 500], [0, 500]]
OUTLINES = {
    "square": SQUARE,
    "clockwise L": [[0, 0], [0, 600], [250, 600], [250, 250], [600, 250], [600, 0]],
    "sharp wedge": [[0, 0], [1800, 120], [0, 240]],
    "comb": [
        [0, 0],
        [500, 0],
        [500, 500],
        [251, 500],
        [251, 100],
        [250, 100],
        [250, 500],
        [0, 500],
    ],
    "many sides": [
        [300 + 300 * np.cos(a), 300 + 300 * np.sin(a)] for a in np.arange(300) * np.pi / 150
    ],
}
SPEEDS = pytest.mark.parametrize(("speed_mm_s", "step_s"), [(10, 0.1), (200, 1)])


def shove(speed_mm_s, step_s, **keys):
    """Yield a crowd, in which all head the same way, as it heaps up."""
    crowd, friction = robots(100, keys={"heading_deg": 5}), 1.4 * (speed_mm_s == 10)
    simulation = start(
        crowd,
        motion={
            "speed_mm_s": speed_mm_s,
            "wall_friction": friction,
            "robot_friction": friction / 2,
        },
        physics={"step_s": step_s},
        ideal=True,
        duration_s=100,
        **keys,
    )
    for _ in range(40):
        simulation.advance(10 / speed_mm_s * (2 if speed_mm_s == 10 else 3))
        assert worst_overlap_mm(simulation) < 1
        yield simulation.poses[:, :2]


@SPEEDS
@pytest.mark.parametrize("name", OUTLINES)
def test_nobody_leaves_a_polygon(name, speed_mm_s, step_s):
    for xy_mm in shove(speed_mm_s, step_s, arena={"vertices_mm": OUTLINES[name]}):
        assert clearance_mm(xy_mm, OUTLINES[name]).min() > 15.5


@SPEEDS
def test_nobody_leaves_a_disc(speed_mm_s, step_s):
    radii = [
        np.hypot(*(xy - 250).T).max()
        for xy in shove(speed_mm_s, step_s, arena={"diameter_mm": 500})
    ]
    assert max(radii) == pytest.approx(250 - 16.5, abs=0.5)


@SPEEDS
def test_nobody_enters_an_obstacle_or_passes_a_thin_one(speed_mm_s, step_s):
    fence, triangle = (
        [[400, -9], [400.5, -9], [400.5, 609], [400, 609]],
        [[200, 100], [300, 50], [300, 200]],
    )
    obstacles = [
        {"vertices_mm": fence},
        {"vertices_mm": triangle},
        {"center_mm": [300, 400], "diameter_mm": 90},
    ]
    behind_fence = set()
    for xy_mm in shove(speed_mm_s, step_s, arena={"size_mm": [600, 600]}, obstacles=obstacles):
        assert max(clearance_mm(xy_mm, shape).max() for shape in (fence, triangle)) < -15.5
        assert np.hypot(*(xy_mm - [300, 400]).T).min() > 45 + 15.5
        behind_fence.add(tuple(xy_mm[:, 0] > 400))
    assert len(behind_fence) == 1


def test_a_dense_crowd_in_a_wrapping_arena_does_not_overlap():
    simulation = start(robots(150), arena={"size_mm": [420, 420], "wrap": True})
    for _ in range(30):
        simulation.advance(1)
        assert worst_overlap_mm(simulation, period_mm=420) < 1


@pytest.mark.parametrize("motion", [{}, {"wall_friction": 1.4, "robot_friction": 0.8}])
def test_a_heap_of_1000_that_pushes_into_a_corner_does_not_overlap(motion):
    region = {"center_mm": [550, 550], "size_mm": [1066, 1066]}
    heap = robots(1000, keys={"heading_deg": 225, "placement": "packed", "region": region})
    simulation = start(heap, arena={"size_mm": [1500, 1500]}, motion=motion, ideal=True)
    for _ in range(15):
        simulation.advance(1)
        assert worst_overlap_mm(simulation) < 1
        assert simulation.poses[:, :2].min() > 15.5


@pytest.mark.parametrize(
    "physics", [{}, {"step_s": 0.01}, {"step_s": 0.5}, {"engine": "pymunk"}], ids=str
)
@pytest.mark.parametrize("into_deg", [20, 40, 70])
def test_sliding_along_a_wall_follows_coulombs_law(physics, into_deg):
    keys = {"motion": {"wall_friction": 0.8}, "physics": physics}
    simulation = run(10, robots([[500, 16.5, -into_deg]]), ideal=True, **keys)
    along, into = np.cos(np.radians(into_deg)), np.sin(np.radians(into_deg))
    assert simulation.poses[0, 0] - 500 == pytest.approx(100 * max(along - 0.8 * into, 0), abs=1)


def test_robots_that_meet_almost_head_on_hold_each_other_only_with_friction():
    def gap_mm(friction):
        pair = robots([[480, 500, 0], [520, 505, 180]])
        xy_mm = run(20, pair, ideal=True, motion={"robot_friction": friction}).poses[:, :2]
        return np.hypot(*(xy_mm[0] - xy_mm[1]))

    assert gap_mm(0.8) < 34 and gap_mm(0) > 100


def test_a_dense_swarm_does_not_freeze():
    swarm = [{"firmware": PROGRAMS_FOLDER / "opinion.c", "count": 150}]
    simulation = Simulation({"duration_s": 300, "arena": {"size_mm": [460, 460]}, "robots": swarm})
    simulation.advance(180)
    before = simulation.poses[:, :2]
    simulation.advance()
    assert np.median(np.hypot(*(simulation.poses[:, :2] - before).T)) > 66


def test_veer_has_a_heavy_tail_and_the_two_turns_differ():
    keys = {"arena": OPEN_FLOOR, "motion": {"heading_noise_deg": 0}, "clock": STILL_CLOCKS}
    veers = turned_deg(run(1, robots(FAR_APART, calibrated=1), **keys))
    assert (
        veers.std() == pytest.approx(6.1, rel=0.15) and np.median(abs(veers)) < 0.45 * veers.std()
    )
    keys["motion"] |= {"calibration_sd": 0, "bias_deg_s": 0}
    left, right = (
        turned_deg(run(1, robots(FAR_APART, *pair), **keys)) for pair in ((70, 0), (0, 70))
    )
    assert abs(np.corrcoef(left, right)[0, 1]) < 0.15 and left.std() == pytest.approx(10, rel=0.15)
