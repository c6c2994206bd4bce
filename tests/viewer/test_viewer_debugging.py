"""Stops, source, edits and colours in the window, and its layout when it is small."""

import numpy as np
import pygame
import pytest
from viewer_table import HERE, viewing, write_table

from kilotwin.simulator.stops import Stops
from kilotwin.viewer import theme
from kilotwin.viewer.fonts import font_for, own_font

LINES = (HERE / "sitter.c").read_text().splitlines()
PRINTING = next(n for n, text in enumerate(LINES, 1) if "++passes" in text)


@pytest.fixture
def table(tmp_path):
    return write_table(tmp_path)


def play_to_a_stop(user):
    user.window.playback.paused = False
    while not user.window.playback.paused:
        assert not user.feed.at_end
        user.window.frame(0.1)
    return user.simulation.stop


def test_a_stop_selects_the_robot_shows_the_source_and_can_go_on(table):
    with viewing(table, stops=Stops(("passes > 2",), uids=[1])) as user:
        stop = play_to_a_stop(user)
        texts = user.texts()
        assert (stop.uid, stop.line) == (1, PRINTING) and "Robot 1" in texts
        assert {LINES[PRINTING - 2], LINES[PRINTING - 1], LINES[PRINTING]} <= set(texts)
        assert "kilo_ticks" in texts and "passes went from 2 to 3" in " ".join(texts)
        while user.simulation.stop.line != PRINTING + 2:
            user.press("l")
        user.press("e")
        user.type("mood = CALM")
        assert user.simulation.read("mood").tolist() == [1, 0, 1]
        user.press("space")
        user.watch_until(6)
        assert user.simulation.stop is None


def test_a_click_sets_a_break_which_outlives_a_restart(table):
    with viewing(table, paused=True) as user:
        user.press("tab", "right", "s")
        user.click(user.window.source.places[f"{table.with_name('sitter.c')}:{PRINTING}"].center)
        assert play_to_a_stop(user).line == PRINTING
        user.await_new_run(lambda: user.press("r"))
        assert play_to_a_stop(user).time_s < 0.1
        user.press("x", "b")
        user.type("haerd")
        assert "Did you mean 'heard'" in " ".join(user.texts())
        user.click(user.window.inspector.places["heard"].center)
        user.click(user.window.inspector.places["break on"].center)
        user.type("")
        assert play_to_a_stop(user).variable == "heard"


def test_robots_take_the_colour_of_a_variable_and_a_change_stands_out(table):
    with viewing(table) as user:
        user.watch_until(3.5)
        user.press("space", "tab", "v")
        user.type("heard")
        heard, plain = user.simulation.read("heard"), user.color_at(440, 342)
        assert heard[2] == 0 < heard[0] and plain[2] > plain[1] and user.color_at(143, 141)[1] > 120
        row = user.window.inspector.places["passes"]

        def is_marked():
            pixels = user.screen()[row.left : row.right, row.top : row.bottom]
            return (abs(pixels - theme.LOST).sum(axis=2) < 90).any()

        assert not is_marked()
        user.press("e")
        user.type("passes = 88")
        assert is_marked()


@pytest.mark.parametrize("size", [(1024, 768), (800, 450), (640, 400)])
def test_every_button_and_some_variables_fit_into_a_small_window(table, size):
    with viewing(table, size=size) as user:
        user.watch_until(2)
        user.press("tab")
        buttons, variables = (
            list(p.values()) for p in (user.window.toolbar.buttons, user.window.inspector.places)
        )
        assert len(buttons) == 11 and len(variables) >= 5
        places = buttons + variables
        assert all(pygame.Rect((0, 0), size).contains(place) for place in places)
        assert all(len(place.collidelistall(places)) == 1 for place in places)


def test_robots_in_no_state_are_counted(table):
    with viewing(table, overrides={"states": {"X": {"led": "red"}}}) as user:
        user.watch_until(2)
        texts = user.texts()
        assert texts[texts.index("no state") - 1] == "2"


def test_a_script_that_one_font_lacks_is_drawn_in_another():
    assert font_for("count → 3", "SansMono") == own_font("SansMono")
    assert font_for("\N{HEBREW LETTER ALEF}", "SansMono") != own_font("SansMono")


def test_a_kilogrid_shows_its_cells_and_a_module_can_be_inspected():
    with viewing("examples/kilogrid", speed=30) as user:
        user.watch_until(3)
        colors = [user.color_at(x, y) for x in range(125, 900, 100) for y in range(125, 700, 100)]
        assert {0, 2} <= set(np.argmax(colors, axis=1))
        user.click(user.pixel_of(5, 5))
        assert {"Module 0-0", "reports"} <= set(user.texts())
