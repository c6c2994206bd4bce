"""A small table of robots, and a user who sends real input events to a window on it."""

import shutil
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pygame
from pygame.event import Event

from kilotwin.viewer.launch import open_window

HERE = Path(__file__).parent
SCENARIO = """
duration_s = 20
ideal = true

[arena]
size_mm = [600, 600]

[[robots]]
firmware = "sitter.c"
poses = [[150, 150, 0], [230, 150, 90], [450, 350, 180]]

[[obstacles]]
center_mm = [150, 450]
diameter_mm = 120

[[light.lamps]]
position_mm = [500, 520]
height_mm = 100

[record]
variables = ["passes"]
"""
WALKING = {"robots.0.set.walks": 1}


def write_table(folder):
    for name in ("sitter.c", "sitter.h"):
        shutil.copy(HERE / name, folder)
    (folder / "table.toml").write_text(SCENARIO)
    return folder / "table.toml"


def dominant(pixels, channel):
    """Tell which pixels are clearly red (0), green (1) or blue (2)."""
    pixels = np.asarray(pixels, int)
    return pixels[..., channel] > np.delete(pixels, channel, -1).max(-1) + 80


class User:
    """Frames are given their length, so that nothing depends on the speed of the machine."""

    def __init__(self, window):
        self.window = window
        self.wait_until(lambda: window.picture)

    @property
    def feed(self):
        return self.window.picture.feed

    @property
    def simulation(self):
        return self.feed.simulation

    def wait_until(self, condition):
        deadline = time.monotonic() + 240  # The engine may have to be compiled first.
        while not condition():
            assert time.monotonic() < deadline, "timed out"
            time.sleep(0.1)
            self.window.frame(0)

    def watch_until(self, time_s):
        while self.feed.time_s < time_s and not self.feed.at_end:
            assert not self.window.playback.paused
            self.window.frame(min(0.25, (time_s - self.feed.time_s) / self.window.playback.speed))

    def send(self, *events):
        for event in events:
            pygame.event.post(event)
        self.window.frame(0)

    def press(self, *names):
        kinds = pygame.KEYDOWN, pygame.KEYUP
        keys = [(pygame.key.key_code(name), name) for name in names]
        self.send(*(Event(kind, key=key, unicode=text) for key, text in keys for kind in kinds))

    def type(self, text):
        keys = [*((0, letter) for letter in text), (pygame.K_RETURN, "")]
        self.send(*(Event(pygame.KEYDOWN, key=key, unicode=letter) for key, letter in keys))

    def await_new_run(self, cause):
        old = self.feed
        cause()
        self.wait_until(lambda: self.feed is not old)

    def pixel_of(self, x_mm, y_mm):
        return tuple(round(v) for v in self.window.picture.camera.to_screen((x_mm, y_mm)))

    def drag(self, start, end, button=pygame.BUTTON_LEFT):
        self.send(
            Event(pygame.MOUSEBUTTONDOWN, pos=start, button=button),
            Event(pygame.MOUSEMOTION, pos=end),
            Event(pygame.MOUSEBUTTONUP, pos=end, button=button),
        )

    def drag_mm(self, start_mm, end_mm, button=pygame.BUTTON_LEFT):
        self.drag(self.pixel_of(*start_mm), self.pixel_of(*end_mm), button)

    def click(self, at):
        self.drag(at, at)

    def screen(self):
        """Return the pixels, as [x, y, channel]."""
        return pygame.surfarray.array3d(pygame.display.get_surface()).astype(int)

    def color_at(self, x_mm, y_mm):
        return np.array(pygame.display.get_surface().get_at(self.pixel_of(x_mm, y_mm))[:3])

    def texts(self):
        """Return all the text that a frame shows."""
        pen, written = self.window._pen, []
        label = pen.label
        pen.label = lambda text, *style: written.append(text) or label(text, *style)
        self.window.frame(0)
        pen.label = label
        return written


@contextmanager
def viewing(source, **options):
    with open_window(source, **{"size": (1100, 760)} | options) as window:
        yield User(window)
