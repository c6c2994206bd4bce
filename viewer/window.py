"""The window's frame: take input, take over a new build, play on, and draw."""

import os
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pygame
from pygame import Rect, Surface

from ..errors import InputError, KilotwinError
from ..simulator.debugging.stop import NEXT_LINE, Stop
from ..simulator.simulation import Simulation
from . import notices, theme
from .builder import Builder
from .controls import Controls
from .feed import Feed
from .inspector import Inspector
from .live import Live
from .pen import Pen
from .picture import Picture, title_of
from .playback import Playback
from .source_card import SourceCard
from .toolbar import FULL_WIDTH, Toolbar

_FRAMES_PER_S = 60
_IDLE_FRAMES_PER_S = 20
_PANEL_WIDTH = 390
_LARGE_LAYOUT = (1400, 1000)  # In a larger window, text and buttons grow.
_NOTE_S = 4.0
_WARNING_S = 12.0
_CHART_SPANS_S = (10, 30, 60, 120, 300, 600, 1200, 1800, 3600)


class Window:
    def __init__(
        self, builder: Builder, playback: Playback, show: Iterable[str], source: str | None
    ) -> None:
        """Draw on pygame's display, which must be open."""
        self.builder, self.playback = builder, playback
        self.picture: Picture | None = None
        self.build_error = ""
        self.toolbar, self.inspector = Toolbar(), Inspector()
        self.source = SourceCard()
        parts = self.toolbar, self.inspector, self.source
        self.controls = Controls(builder, playback, *parts, self.note)
        self._stop_shown: Stop | None = None
        self._first_show, self._title = show, title_of(source)
        self._pen = Pen()
        self._note, self._note_color, self._note_until = "", theme.TEXT, 0.0
        self._warnings_shown = 0
        self._problem_shown = False

    @property
    def is_open(self) -> bool:
        return not self.controls.has_quit

    def run(self) -> None:
        """Show frames until the window is closed."""
        clock, last = pygame.time.Clock(), time.perf_counter()
        while self.is_open:
            now = time.perf_counter()
            is_lively = self.frame(now - last)
            last = now
            clock.tick(_FRAMES_PER_S if is_lively else _IDLE_FRAMES_PER_S)

    def frame(self, elapsed_s: float) -> bool:
        """Show the next frame, and say whether anything is moving."""
        events = pygame.event.get()
        for event in events:
            self.controls.handle(event, self.picture)
        self._take_build()
        surface = pygame.display.get_surface()
        assert surface is not None
        if picture := self.picture:
            self._play(picture, elapsed_s)
            self._draw(surface, picture)
        else:
            notices.draw_waiting(surface, self._pen, self._title, self.builder.activity)
        pygame.display.flip()
        return bool(events or (picture and not self.playback.paused and not picture.feed.at_end))

    def note(self, text: str, color: theme.Color = theme.TEXT, seconds: float = _NOTE_S) -> None:
        self._note, self._note_color, self._note_until = text, color, time.monotonic() + seconds

    def _take_build(self) -> None:
        try:
            feed = self.builder.poll()
        except (KilotwinError, OSError) as error:
            if self.picture is None:
                raise
            self.build_error = _without_working_folder(str(error))
            print(f"error: {error}", file=sys.stderr)
            return
        if feed:
            self._show(feed)

    def _show(self, feed: Feed) -> None:
        """Take over a new run, and keep looking at it in the same way."""
        old = self.picture
        self.picture = picture = Picture(feed, old.show if old else self._first_show)
        picture.shows_future = not isinstance(feed, Live)
        self.controls.let_go()
        self._warnings_shown, self._problem_shown = 0, False
        if old is None:
            return
        if np.array_equal(old.camera.bounds_mm, picture.camera.bounds_mm):
            picture.camera = old.camera
        if old.selected is not None and old.selected < feed.scenario.program_rows[-1].stop:
            picture.selected = old.selected
        with suppress(InputError):
            picture.set_color_by(old.color_by)
        if self.builder.has_read_files:
            self.build_error = ""
        done = "Rebuilt" if self.builder.has_read_files else "Restarted"
        self.note(f"{done}, with seed {feed.scenario.seed}")
        if isinstance(old.feed, Live) and isinstance(feed, Live):
            self._keep_stops(old.feed.simulation, feed.simulation)

    def _keep_stops(self, old: Simulation, new: Simulation) -> None:
        for text, rows in old.debugger.requests.items():
            try:
                new.debugger.add(text, rows[rows < new.scenario.program_rows[-1].stop])
            except InputError as error:
                self.note(f"No longer stops at {text}: {error.cause}", theme.LOST, _WARNING_S)

    def _play(self, picture: Picture, elapsed_s: float) -> None:
        feed, playback = picture.feed, self.playback
        if not self.controls.is_sliding:
            playback.play(feed, elapsed_s)
        if self.controls.grip:
            self.controls.grip.hold()
        picture.speed = min(playback.speed, 1.0) if playback.paused else playback.speed
        picture.status = playback.status(feed)
        if isinstance(feed, Live):
            picture.span_s = 0.0, min(_chart_span_s(feed.time_s), feed.end_s)
            self._report(picture, feed)

    def _report(self, picture: Picture, feed: Live) -> None:
        if len(warnings := feed.simulation.warnings) > self._warnings_shown:
            self._warnings_shown = len(warnings)
            self.note(_without_working_folder(warnings[-1]), theme.LOST, _WARNING_S)
        if (stop := feed.simulation.stop) and stop is not self._stop_shown:
            self._stop_shown, picture.selected = stop, feed.simulation.probe.row_of(stop.uid)
            self.playback.pause(feed)
            picture.status = self.playback.status(feed)
            if stop.cause != NEXT_LINE:
                print(stop)
        if feed.problem and not self._problem_shown:
            self._problem_shown, picture.selected = True, feed.crashed_row
            print(f"error: {feed.problem}", file=sys.stderr)

    def _draw(self, surface: Surface, picture: Picture) -> None:
        width, height = surface.get_size()
        fitting = min(width / _LARGE_LAYOUT[0], height / _LARGE_LAYOUT[1])
        if (scale := max(round(4 * fitting) / 4, 1.0)) != self._pen.scale:
            self._pen = Pen(scale)
        pen = self._pen
        panel_px, bar_px = (
            min(pen.px(_PANEL_WIDTH), width * 2 // 5),
            pen.px(Toolbar.height(picture)),
        )
        arena = Rect(0, 0, max(width - panel_px, 1), max(height - bar_px, 1))
        picture.draw_arena(surface, pen, arena.size)
        is_narrow = arena.width < pen.px(FULL_WIDTH)  # Then the toolbar runs under the panel too.
        bar = Rect(0, arena.bottom, width if is_narrow else arena.width, bar_px)
        self.toolbar.draw(surface, pen, bar, picture, self.playback)
        room = picture.draw_panel(
            surface, pen, Rect(arena.right, 0, panel_px, arena.bottom if is_narrow else height)
        )
        self.inspector.places, self.inspector.is_still = {}, self.playback.paused
        if picture.selected is None:
            _draw_description(surface, pen, room, picture.feed)
        else:
            self.inspector.draw(surface, pen, room, picture.feed, picture.selected)
        self._draw_source(surface, arena, picture)
        self._draw_notices(surface, arena, picture)

    def _draw_source(self, surface: Surface, arena: Rect, picture: Picture) -> None:
        feed, row = picture.feed, picture.selected
        if (
            row is None
            or not isinstance(feed, Live)
            or not ("source" in picture.show or feed.stop_of(row))
        ):
            self.source.hide()
            return
        places_mm = feed.snapshot().poses[row : row + 1, :2]
        robot_y = float(picture.camera.to_screen(places_mm)[:, 1].sum())
        self.source.draw(surface, self._pen, arena, feed, row, robot_y)

    def _draw_notices(self, surface: Surface, area: Rect, picture: Picture) -> None:
        pen, feed = self._pen, picture.feed
        if self.build_error:
            title = "The change cannot be used. The old build is still running."
            area = notices.draw_error(surface, pen, area, title, self.build_error)
        if feed.problem and feed.at_end:
            details = _without_working_folder(feed.problem)
            area = notices.draw_error(surface, pen, area, "The run stopped here.", details)
        if self.builder.is_busy:
            text = "Rebuilding …" if self.builder.has_read_files else "Restarting …"
            notices.draw_note(surface, pen, area, text, theme.ACCENT)
        elif time.monotonic() < self._note_until:
            notices.draw_note(surface, pen, area, self._note, self._note_color)
        if "help" in picture.show:
            whole = surface.get_rect() if area.width < pen.px(FULL_WIDTH) else picture.camera.area
            notices.draw_help(surface, pen, whole, isinstance(feed, Live))
        if prompt := self.controls.debugging.prompt:
            notices.draw_prompt(surface, pen, picture.camera.area, prompt.question, prompt.text)


def _chart_span_s(time_s: float) -> float:
    """Return a round length of time that holds the run so far, and seldom changes."""
    hours = 2 ** (int(time_s / 3600).bit_length())
    return next((span for span in _CHART_SPANS_S if span >= time_s), 3600.0 * hours)


def _without_working_folder(text: str) -> str:
    folder = Path.cwd()
    return text.replace(f"{folder}{os.sep}", "") if folder.name else text


def _draw_description(surface: Surface, pen: Pen, room: Rect, feed: Feed) -> None:
    rows = max(room.height // pen.px(19) - 3, 0)
    for row, line in enumerate(pen.wrap(feed.scenario.description, 12, room.width)[:rows]):
        pen.write(surface, line, (room.x, room.y + pen.px(32 + 19 * row)), 12, theme.MUTED)
    if room.height > pen.px(24):
        what = "robot or module" if feed.scenario.kilogrid else "robot"
        hint = f"Click a {what} to look inside it. H shows the keys."
        at = room.x, room.bottom - pen.px(6)
        pen.write(surface, hint, at, 12, theme.FAINT, width=room.width)
