import numpy as np
import pytest
from matplotlib.path import Path as Outline
from scipy.spatial import KDTree

from kilotwin.scenarios import load_scenario
from kilotwin.scenarios.placing.placement import place_robots
from kilotwin.scenarios.schema.geometry import crossing_edges, polygon

L_SHAPE = [[0, 0], [0, 900], [300, 900], [300, 300], [900, 300], [900, 0]]


def place(*groups, **keys):
    robots = [{"controller": "a:B", **group} for group in groups]
    return place_robots(load_scenario({"arena": {}, "robots": robots, **keys}))


def least_gap(poses, period=None):
    return KDTree(poses[:, :2], boxsize=period).query(poses[:, :2], k=2)[0][:, 1].min() + 1e-5


def test_a_polygon_has_the_exact_area_centre_and_distances():
    shape = polygon(L_SHAPE)
    assert shape.area == 450_000
    assert shape.outline()[:2].tolist() == [[900, 0], [900, 300]]
    assert shape.center == pytest.approx([330, 330])
    points = np.array([[100, 500], [400, 500], [930, 340], [270, 260]])
    assert shape.signed_distance(points) == pytest.approx([-100, 100, 50, -50])
    points = np.random.default_rng(0).uniform(-100, 1000, (2000, 2))
    assert (shape.contains(points) == Outline(L_SHAPE).contains_points(points)).all()


def test_touching_counts_as_crossing_but_edges_on_one_line_do_not():
    u_shape = [[0, 0], [3, 0], [3, 2], [2, 2], [2, 1], [1, 1], [1, 2], [0, 2]]
    assert crossing_edges(np.array(u_shape)) is None
    assert crossing_edges(np.array([[0, 0], [4, 0], [4, 2], [2, 0], [0, 2]])) == (0, 2)


@pytest.mark.parametrize(
    ("placement", "count"),
    [("random", 1), ("random", 500), ("random", 750), ("random", 1003), ("packed", 1003)],
)
def test_robots_keep_apart_up_to_the_densest_packing(placement, count):
    poses = place({"count": count, "placement": placement})
    assert poses.shape == (count, 3)
    assert least_gap(poses) >= 33
    assert abs(poses[:, :2] - 500).max() <= 483.5 + 1e-5


@pytest.mark.parametrize("placement", ["random", "grid", "packed"])
def test_robots_avoid_walls_obstacles_objects_and_other_groups(placement):
    poses = place(
        {"count": 250, "placement": placement},
        {"poses": [[400, 150, -90]]},
        arena={"diameter_mm": 800},
        obstacles=[{"center_mm": [400, 400], "diameter_mm": 200}],
        objects=[{"center_mm": [400, 600], "size_mm": [200, 40]}],
    )
    radii = np.hypot(*(poses[:, :2] - 400).T)
    assert radii.min() >= 116.499 and radii.max() <= 383.501
    assert np.hypot(*(abs(poses[:, :2] - [400, 600]) - [100, 20]).clip(0).T).min() >= 16.499
    assert least_gap(poses) >= 33
    assert poses[-1].tolist() == [400, 150, 270]


def test_regions_and_spacing_are_kept():
    poses = place(
        {"count": 100}, {"count": 60, "region": {"vertices_mm": L_SHAPE}, "spacing_mm": 70}
    )
    assert Outline(L_SHAPE).contains_points(poses[100:, :2]).all()
    assert least_gap(poses[100:]) >= 70 and least_gap(poses) >= 33


def test_grids_run_row_by_row_and_groups_share_them():
    grid = {"count": 2, "placement": "grid", "heading_deg": 90}
    expected = [[250, 250, 90], [750, 250, 90], [250, 750, 90], [750, 750, 90]]
    assert place(grid, grid).tolist() == expected
    spaced = place({**grid, "count": 25, "spacing_mm": 50})
    assert spaced[[0, 1, 24], :2].tolist() == [[400, 400], [450, 400], [600, 600]]
    line = place(
        {
            **grid,
            "count": 4,
            "region": {"center_mm": [500, 70], "size_mm": [400, 1]},
            "spacing_mm": 40,
        }
    )
    assert line[:, :2].tolist() == [[x, 70] for x in (440, 480, 520, 560)]


def test_a_heap_grows_from_its_centre():
    poses = place({"count": 7, "placement": "packed"})
    assert np.hypot(*(poses[:, :2] - 500).T) == pytest.approx([0] + [33] * 6)


def test_a_wrapped_arena_has_no_seam():
    poses = place({"count": 450}, arena={"wrap": True})
    assert least_gap(poses, period=1000) >= 33
    assert (abs(poses[:, :2] - 500) > 483.5).sum() > 15  # 30 are expected.


def test_the_seed_alone_decides():
    first = place({"count": 50}, seed=4)
    assert (first == place({"count": 50}, seed=4, duration_s=5, ideal=True)).all()
    assert (first != place({"count": 50}, seed=5)).all()


def test_a_large_swarm_is_uniform_in_every_group():
    poses = place({"count": 15_000}, {"count": 15_000}, arena={"size_mm": [17_320, 17_320]})
    assert least_gap(poses) >= 33
    for group in (poses[:15_000], poses[15_000:]):
        counts, _ = np.histogramdd(group, bins=2, range=[(0, 17_320), (0, 17_320), (0, 360)])
        assert abs(counts - 1875).max() < 4 * np.sqrt(1875)


@pytest.mark.parametrize("placement", ["random", "packed"])
def test_a_small_round_arena_can_be_filled(placement):
    poses = place({"count": 22, "placement": placement}, arena={"diameter_mm": 200})
    assert least_gap(poses) >= 33
    assert np.hypot(*(poses[:, :2] - 100).T).max() <= 100 - 16.5 + 1e-5
