"""The live window, driven by input events under SDL's dummy driver."""

import math

import numpy as np
import pygame
import pytest
from pygame.event import Event
from viewer_table import WALKING, dominant, viewing, write_table

import kilotwin
from kilotwin.viewer import theme

RED, GREEN, BLUE = range(3)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    return write_table(tmp_path_factory.mktemp("table"))


@pytest.fixture
def user(table):
    with viewing(table, speed=10) as user:
        yield user


def value_after(texts, name):
    return texts[texts.index(name) + 1]


def test_robots_are_drawn_to_scale_with_led_and_heading(user):
    user.watch_until(1)
    px_per_mm = (user.pixel_of(600, 0)[0] - user.pixel_of(0, 0)[0]) / 600
    arena = user.screen()[: user.window.picture.camera.area.right]
    red = np.argwhere(dominant(arena, RED))
    assert (np.ptp(red, axis=0) + 1) / px_per_mm == pytest.approx([33, 33], abs=2)
    assert (red.min(0) + red.max(0)) / 2 == pytest.approx(user.pixel_of(150, 150), abs=1)
    for (x, y), (dx, dy), led in [((150, 150), (1, 0), RED), ((230, 150), (0, 1), BLUE)]:
        assert user.color_at(x + 6 * dx, y + 6 * dy).min() > 200, "the arrowhead is ahead"
        assert dominant(user.color_at(x - 6 * dx, y - 6 * dy), led)
    assert user.pixel_of(0, 600)[1] < user.pixel_of(0, 0)[1], "y points up"


def test_walls_obstacles_light_scale_clock_and_counts_are_drawn(user):
    user.watch_until(2)
    assert tuple(user.color_at(-3, 250)) == theme.WALL
    assert tuple(user.color_at(150, 450)) == theme.OBSTACLE
    near, far, farthest = (user.color_at(x, 540).sum() for x in (470, 370, 250))
    assert near > far > farthest
    texts = user.texts()
    assert {"100 mm", "0:02"} <= set(texts)
    assert [texts[texts.index(name) - 1] for name in ("red", "blue")] == ["1", "2"]


def test_objects_are_drawn_where_they_have_been_pushed(table):
    crate = {"objects": [{"center_mm": [380, 350], "size_mm": [80, 80], "mass_g": 5}]}
    with viewing(table, overrides=crate | WALKING, speed=30) as user:
        assert user.color_at(410, 350).tolist() == list(theme.OBJECT)
        user.watch_until(12)
        x_mm, y_mm, _ = user.simulation.object_poses[0]
        assert x_mm < 335
        assert user.color_at(x_mm - 25, y_mm).tolist() == list(theme.OBJECT)
        assert user.color_at(410, 380).tolist() != list(theme.OBJECT)


@pytest.mark.parametrize("scene", ["paper", "table"])
def test_a_viewed_run_equals_the_headless_run(table, scene):
    crate = [{"center_mm": [380, 350], "diameter_mm": 80}]
    source, overrides, variable = {
        "paper": ("paper/cross-inhibition-20", {"duration_s": 40, "consensus.from_s": 0}, None),
        "table": (table, WALKING | {"ideal": False, "objects": crate}, "heard"),
    }[scene]
    with viewing(source, overrides=overrides, seed=5, speed=0.3) as user:
        user.watch_until(0.25)
        user.press("t", "c", "u", "m", "tab", "+", "space", "right", "right", "space")
        user.click(user.pixel_of(*user.simulation.poses[1, :2]))
        user.press("up", "up", "up", "up")
        user.watch_until(4.33)
        user.press("up", "up", "up")
        user.watch_until(math.inf)
        assert "finished" in user.texts()
    viewed = user.simulation
    headless = kilotwin.Simulation(kilotwin.load_scenario(source, overrides=overrides, seed=5))
    headless.advance()
    assert headless.messages_received.sum() > 10
    for name in ("time_s", "poses", "object_poses", "leds", "motors", "messages_received"):
        np.testing.assert_array_equal(getattr(viewed, name), getattr(headless, name), name)
    if variable:
        np.testing.assert_array_equal(viewed.read(variable), headless.read(variable))


def test_pause_step_and_speed(user):
    user.watch_until(1)
    user.press("space")
    paused_s = user.feed.time_s
    user.window.frame(0.2)
    assert user.feed.time_s == user.simulation.time_s == paused_s
    assert "paused" in user.texts()
    user.press("right")
    assert user.simulation.time_s == pytest.approx(paused_s + 0.1)
    user.press("space", *["down"] * 5)
    for _ in range(3):
        user.window.frame(0.2)
    assert user.feed.time_s == pytest.approx(paused_s + 0.1 + 0.6 * 0.25, abs=1e-3)
    assert "0.25\N{MULTIPLICATION SIGN} real time" in user.texts()
    user.press(*["up"] * 20)
    assert "max" in user.texts()


def test_buttons_do_what_keys_do(user):
    for name in ("pause", "step", "faster", "trails"):
        before_s = user.simulation.time_s
        user.click(user.window.toolbar.buttons[name].center)
        assert (user.simulation.time_s > before_s) == (name == "step")
    assert user.window.playback.paused
    assert user.window.playback.speed == 30
    assert user.window.picture.show == {"trails"}


def test_restart_with_the_same_or_a_new_seed(table):
    scattered = {"robots.0.poses": None, "robots.0.count": 5}
    with viewing(table, overrides=scattered | WALKING, paused=True) as user:
        start = user.simulation.poses
        user.press(*["right"] * 10)
        assert not np.array_equal(user.simulation.poses, start)
        user.await_new_run(lambda: user.press("r"))
        np.testing.assert_array_equal(user.simulation.poses, start)
        user.await_new_run(lambda: user.press("n"))
        expected = kilotwin.Simulation(kilotwin.load_scenario(table, overrides=scattered, seed=2))
        np.testing.assert_array_equal(user.simulation.poses, expected.poses)


def test_zoom_pan_fit_and_resize(user):
    user.watch_until(1)
    robot, other = user.pixel_of(150, 150), user.pixel_of(230, 150)
    user.send(Event(pygame.MOUSEMOTION, pos=robot), Event(pygame.MOUSEWHEEL, y=3))
    assert user.pixel_of(150, 150) == pytest.approx(robot, abs=1)
    assert user.pixel_of(230, 150)[0] > other[0] + 40
    user.drag((500, 300), (540, 250))
    assert user.pixel_of(150, 150) == pytest.approx((robot[0] + 40, robot[1] - 50), abs=1)
    assert dominant(user.color_at(144, 150), RED)
    user.press("f")
    assert user.pixel_of(150, 150) == robot
    user.press("t", "c", "u", "m", "tab")
    for size in [(1, 1), (90, 700), (700, 40), (2000, 1300)]:
        pygame.display.set_mode(size, pygame.RESIZABLE)
        user.send(Event(pygame.VIDEORESIZE, size=size))
    assert user.pixel_of(600, 0)[0] > 1200
    assert dominant(user.color_at(140, 157), RED)


@pytest.mark.parametrize(
    ("key", "x_mm", "y_mm"), [("t", 250 - 60, 150), ("c", 250, 250), ("u", 250, 150)]
)
def test_overlays_come_and_go(table, key, x_mm, y_mm):
    with viewing(table, overrides=WALKING, speed=30) as user:
        user.watch_until(10)
        user.press("space")
        x, y = user.pixel_of(x_mm, y_mm)
        plain = user.screen()
        user.press(key)
        assert abs(user.screen() - plain)[x - 4 : x + 5, y - 4 : y + 5].max() > 30
        user.press(key)
        np.testing.assert_array_equal(user.screen(), plain)


@pytest.mark.parametrize(("loss", "strongest"), [(0, GREEN), (1, RED)])
def test_messages_show_as_delivered_or_lost(table, loss, strongest):
    with viewing(table, overrides={"ideal": False, "infrared.loss": loss}, speed=5) as user:
        user.watch_until(3)
        user.press("space")
        while not len(user.feed.messages(user.feed.time_s - 0.1).sender):
            assert user.feed.time_s < 5
            user.press("right")
        plain = user.screen()
        user.press("m")
        added = (user.screen() - plain)[:, : user.window.picture.camera.area.bottom]
        changed = np.argwhere(added.any(axis=2))
        (left, row), (right, _) = user.pixel_of(150, 150), user.pixel_of(230, 150)
        assert left < changed[:, 0].min() < changed[:, 0].max() < right
        assert abs(changed[:, 1] - row).max() < 10
        assert added.sum(axis=(0, 1)).argmax() == strongest


def test_help_and_quit(user):
    user.press("h")
    assert "Pause or play" in user.texts()
    user.press("escape")
    assert "Pause or play" not in user.texts()
    user.press("q")
    assert not user.window.is_open


def test_a_click_shows_the_inside_of_a_robot(table):
    source = (table.parent / "sitter.c").read_text().splitlines()
    with viewing(table, overrides=WALKING, speed=5) as user:
        user.watch_until(2.5)
        user.click(user.pixel_of(175, 150))
        texts = user.texts()
        left, right = user.simulation.motors[0]
        assert "Robot 0" in texts
        assert value_after(texts, "motors") == f"left {left}, right {right}"
        line = source.index("    delay(1000);") + 1
        assert value_after(texts, "code") == f"sitter.c:{line} in loop()"
        assert {"delay(1000);", "from 1", "7: a1 00 00 00 00 00 00 00 00", "pass 3"} <= set(texts)
        over_panel = Event(pygame.MOUSEMOTION, pos=(1000, 500))
        while "message" not in user.window.inspector.places and len(texts) < 999:
            user.send(over_panel, Event(pygame.MOUSEWHEEL, y=-1))
            texts += user.texts()
        assert "▸ message" in texts and "type" not in texts
        user.click(user.window.inspector.places["message"].center)
        for _ in range(8):
            user.send(over_panel, Event(pygame.MOUSEWHEEL, y=-1))
            texts += user.texts()
        values = {name: texts[texts.index(name) - 1] for name in ("passes", "mood", "type")}
        assert values == {"passes": "3", "mood": "BUSY (1)", "type": "7"}
        user.click(user.pixel_of(400, 50))
        assert "Robot 0" not in user.texts()
        assert not user.feed.was_touched


def test_the_source_line_is_the_firmware_s_own_also_within_a_library(table):
    prints = 'for (int i = 0; i < 9; i++) printf("%0100d", i);'
    chatty = table.with_name("chatty.c")
    source = table.with_name("sitter.c").read_text()
    chatty.write_text(source.replace("delay(1000);", f"delay(300);\n{prints}\npasses++;"))
    with viewing(table, firmware=chatty, paused=True) as user:
        user.press("tab", "right")
        shown = []
        for _ in range(12):
            user.press("right")
            texts = user.texts()
            shown.append(texts[texts.index("code") + 2])
    assert set(shown) == {"delay(300);", prints}


def test_a_carried_robot_hears_its_new_neighbours(user):
    user.watch_until(2)
    assert user.simulation.read("heard")[2] == 0
    user.drag_mm((450, 350), (150, 220))
    assert user.simulation.poses[2] == pytest.approx([150, 220, 180], abs=1.5)
    user.drag_mm((150, 220), (190, 260), pygame.BUTTON_RIGHT)
    user.watch_until(4)
    assert user.simulation.poses[2] == pytest.approx([150, 220, 45], abs=2)
    assert user.simulation.read("heard")[2] > 0
    assert any("rearranged" in text for text in user.texts())


def test_a_robot_cannot_be_carried_into_an_obstacle_or_through_a_wall(user):
    user.drag_mm((150, 150), (150, 450))
    user.drag_mm((230, 150), (300, -15))
    user.watch_until(1)
    expected = np.array([[150, 150], [300, 150]])
    assert user.simulation.poses[:2, :2] == pytest.approx(expected, abs=1.5)


def test_robots_sense_a_lamp_that_was_moved(user):
    user.watch_until(1.5)
    assert user.simulation.read("light")[0] < 120
    dark = user.color_at(100, 110).sum()
    user.drag_mm((500, 520), (150, 150))
    user.watch_until(3.5)
    assert user.simulation.read("light")[0] == pytest.approx(100 + 800, abs=3)
    assert user.color_at(100, 110).sum() > dark + 100


def test_a_crash_stops_the_run_and_shows_the_robot(table, capsys):
    crash = [{"at_s": 1.5, "action": "set", "uids": [1], "set": {"crash_at": 3}}]
    with viewing(table, overrides={"events": crash}, speed=10) as user:
        user.watch_until(20)
        texts = user.texts()
    assert {"The run stopped here.", "Robot 1"} <= set(texts)
    assert "0xffff" in " ".join(texts)
    assert capsys.readouterr().err.count("robot 1 crashed at 2.0") == 1
