"""What walls keep from robots, how sensors differ, and ARGoS's law of light."""

import numpy as np
import pytest
from engine_lab import group, run

WALL = {"center_mm": [500, 500], "size_mm": [20, 200]}
LAMP = {"position_mm": [300, 500]}


def sensing(poses):
    return group("radio.c", poses, {"sensor": "LIGHT", "polls": 1, "talks": 0})


@pytest.mark.parametrize(
    ("keys", "is_blocked"),
    [
        ({"obstacles": [WALL]}, True),
        ({"obstacles": [{"center_mm": [500, 500], "diameter_mm": 20}]}, True),
        ({"obstacles": [WALL | {"center_mm": [500, 620]}]}, False),
        ({"obstacles": [WALL | {"transparent": True}]}, False),
        ({"obstacles": [WALL], "physics": {"shadows": False}}, False),
    ],
)
def test_an_obstacle_blocks_messages_and_casts_a_shadow(keys, is_blocked):
    pair = [[460, 500], [540, 500]]
    assert run(5, group("radio.c", pair), **keys).messages_received.any() != is_blocked
    near, far = run(1, sensing(pair), light={"lamps": [LAMP]}, ideal=True, **keys).read("reading")
    assert near > 600 and (far == 100) == is_blocked


def test_among_many_obstacles_robots_hear_exactly_those_that_they_can_see():
    centres = np.stack(np.meshgrid(*[np.arange(50, 1000, 90)] * 2), -1).reshape(-1, 2)
    obstacles = [{"center_mm": centre, "diameter_mm": 30} for centre in centres.tolist()]
    swarm = run(3, group("radio.c", 150), obstacles=obstacles, ideal=True)
    z, discs = swarm.poses[:, :2] @ [1, 1j], centres @ [1, 1j]
    rays = (z[None] - z[:, None] + 1e-12)[..., None]
    along = ((discs - z[:, None, None]) / rays).real.clip(0, 1)
    is_clear = (abs(z[:, None, None] + along * rays - discs) > 15).all(axis=2)
    hears = is_clear & (abs(rays[..., 0]) <= 100) & ~np.eye(150, dtype=bool)
    assert 0 < hears.sum() < 0.9 * ((abs(rays) <= 100).sum() - 150)
    assert swarm.messages_received == pytest.approx(hears @ swarm.messages_sent, abs=1)


def test_sensors_differ_and_level_off():
    dim, bright = (
        run(0.5, sensing(300), light={"ambient": level}).read("reading") for level in (400, 1000)
    )
    assert dim.std() / dim.mean() == pytest.approx(0.18, rel=0.15)
    assert np.median(bright) == pytest.approx(980, abs=8) and bright.max() < 990


@pytest.mark.parametrize(("heading_deg", "away_deg"), [(-100, 0), (-10, 90), (80, 180)])
def test_a_lamp_can_follow_the_law_of_argos(heading_deg, away_deg):
    lamp = {"position_mm": [900, 500], "height_mm": 334.4, "argos_intensity": 2}
    light = {"ambient": 0, "lamps": [lamp]}
    (reading,) = run(0.5, sensing([[500, 500, heading_deg]]), light=light, ideal=True).read(
        "reading"
    )
    to_lamp = 400 - 14.5 * np.exp(1j * np.radians(away_deg))
    angle = abs(np.angle(to_lamp / np.exp(1j * np.radians(away_deg))))
    assert reading == pytest.approx(
        1024 * np.exp(-np.hypot(abs(to_lamp), 300) / 1000) * (1 - angle / np.pi), abs=1
    )
