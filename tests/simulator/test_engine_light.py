"""What get_ambientlight() reads, against the formulas in docs/models.md."""

import numpy as np
import pytest
from engine_lab import group, run, start
from PIL import Image

SPOTS = np.array([[100, 100], [900, 100], [100, 900], [900, 900], [400, 550]])


def sensors(at=None):
    return group("radio.c", at or SPOTS.tolist(), {"sensor": "LIGHT", "talks": 0})


def readings(**light):
    return run(0.2, sensors(), light=light, ideal=True).read("reading")


def test_a_lamp_follows_the_inverse_square_and_cosine_laws():
    lamp = {"position_mm": [400, 500], "height_mm": 250, "brightness": 600}
    slant_mm = np.hypot(np.hypot(*(SPOTS - [400, 500]).T), 250)
    assert readings(lamps=[lamp]) == pytest.approx(100 + 600 * (250 / slant_mm) ** 3, abs=0.51)


def test_a_gradient_rises_evenly_between_its_ends():
    gradient = {"from_mm": [200, 0], "to_mm": [700, 0], "brightness": 500}
    assert readings(gradients=[gradient]).tolist() == [100, 600, 100, 600, 300]


def test_sources_add_up_within_the_sensors_range():
    bright = {"from_mm": [100, 0], "to_mm": [900, 0], "brightness": 2000}
    shadow = {"from_mm": [0, 100], "to_mm": [0, 900], "brightness": -1600}
    assert readings(gradients=[bright, shadow]).tolist() == [100, 1023, 0, 500, 0]


def test_images_are_seen_upright(tmp_path):
    Image.fromarray(np.array([[255, 0], [51, 102]], np.uint8)).save(tmp_path / "floor.png")
    Image.fromarray(np.array([[0, 0, 255]], np.uint8)).save(tmp_path / "strip.png")
    images = [
        {"file": tmp_path / "floor.png", "brightness": 500},
        {"file": tmp_path / "strip.png", "brightness": 7},
    ]
    assert readings(ambient=0, images=images).tolist() == [100, 207, 500, 7, 500]


def test_a_lamp_comes_on_moves_and_goes_off():
    lamp = {"position_mm": [300, 500], "velocity_mm_s": [100, 0], "from_s": 1, "until_s": 4}
    simulation = start(sensors([[500, 500]]), light={"lamps": [lamp]}, ideal=True)
    levels = []
    for _ in range(50):
        simulation.advance(0.1)
        levels.append(simulation.read("reading")[0])
    assert np.flatnonzero(np.array(levels) > 100).tolist() == list(range(10, 40))
    assert (np.argmax(levels), max(levels)) == (30, 900)


def test_readings_are_noisy():
    values = run(0.5, sensors(300), light={"noise_sd": 5, "gain_sd": 0}).read("reading")
    assert values.mean() == pytest.approx(100, abs=1.5)
    assert values.std() == pytest.approx(5, rel=0.2)
