"""The row of buttons under the arena, with the time slider of a replay."""

import numpy as np
import pygame
from pygame import Rect, Surface

from . import theme
from .live import Live
from .options import OVERLAYS, RECORDED_OVERLAYS
from .pen import Pen, clipped, dot, fill, spell_clock, spell_speed
from .picture import Picture
from .playback import Playback

_BUTTON_ROW = 48
_SLIDER_ROW = 22
_BUTTON = 30
FULL_WIDTH = 740
# What the switches say where their names do not fit.
_KEYS = {"trails": "T", "ranges": "C", "uids": "U", "messages": "M", "help": "?"}
# Polygons about the button's middle.
_ICONS = {
    "play": [[(-4, -7), (7, 0), (-4, 7)]],
    "pause": [[(x, -6), (x + 3, -6), (x + 3, 6), (x, 6)] for x in (-5, 2)],
    "step": [[(-6, -6), (2, 0), (-6, 6)], [(4, -6), (5, -6), (5, 6), (4, 6)]],
    "restart": [[(6, -6), (-2, 0), (6, 6)], [(-5, -6), (-4, -6), (-4, 6), (-5, 6)]],
}


class Toolbar:
    """Remembers where it drew each button, under the name of the button's action."""

    def __init__(self) -> None:
        self.buttons: dict[str, Rect] = {}
        self.slider = Rect(0, 0, 0, 0)
        self.pointer = (-1, -1)

    @staticmethod
    def height(picture: Picture) -> int:
        return _BUTTON_ROW + (0 if isinstance(picture.feed, Live) else _SLIDER_ROW)

    def action_at(self, at_px: tuple[int, int]) -> str | None:
        return next((name for name, area in self.buttons.items() if area.collidepoint(at_px)), None)

    def share_at(self, x_px: int) -> float:
        return (x_px - self.slider.x) / max(self.slider.width, 1)

    def draw(
        self, surface: Surface, pen: Pen, area: Rect, picture: Picture, playback: Playback
    ) -> None:
        self._surface, self._pen, self.buttons = surface, pen, {}
        is_live, y = isinstance(picture.feed, Live), area.bottom - pen.px(_BUTTON_ROW / 2)
        with clipped(surface, area):
            surface.fill(theme.PANEL, area)
            surface.fill(theme.RULE, (area.x, area.y, area.width, 1))
            if not is_live:
                self._draw_slider(area, picture)
            is_still = playback.paused or picture.feed.at_end
            x = self._icon("restart", "restart", area.x + pen.px(14), y)
            x = self._icon("pause", "play" if is_still else "pause", x, y)
            x = self._icon("step", "step", x, y) + pen.px(10)
            x = self._chip("slower", "\N{MINUS SIGN}", x, y)
            speed = spell_speed(playback.speed)
            pen.write(surface, speed, (x + pen.px(26), y), 13, anchor="center")
            x = self._chip("faster", "+", x + pen.px(58), y) + pen.px(10)
            if is_live:
                x = self._chip("new seed", "New seed", x, y)
            toggles = [*(OVERLAYS if is_live else RECORDED_OVERLAYS), "help"]
            for labels in ([name.capitalize() for name in toggles], [_KEYS[n] for n in toggles]):
                left = area.right - pen.px(8) - sum(self._chip_width(t) + pen.px(6) for t in labels)
                if left >= x:
                    break
            x = max(x, left)
            for name, label in zip(toggles, labels, strict=True):
                x = self._chip(name, label, x, y, lit=name in picture.show)

    def _button(self, action: str, x: int, y: int, width: int, lit: bool) -> Rect:
        pen = self._pen
        area = self.buttons[action] = Rect(x, y - pen.px(_BUTTON / 2), width, pen.px(_BUTTON))
        color = theme.mix(theme.RAISED, theme.ACCENT, 0.22) if lit else theme.RAISED
        if area.collidepoint(self.pointer):
            color = theme.mix(color, theme.TEXT, 0.12)
        pygame.draw.rect(self._surface, color, area, border_radius=pen.px(6))
        return area

    def _icon(self, action: str, icon: str, x: int, y: int) -> int:
        area = self._button(action, x, y, self._pen.px(_BUTTON + 6), lit=False)
        for corners in _ICONS[icon]:
            fill(
                self._surface,
                theme.TEXT,
                np.round(np.array(corners) * self._pen.scale) + area.center,
            )
        return area.right + self._pen.px(6)

    def _chip_width(self, text: str) -> int:
        label = self._pen.label(text, 12, theme.MUTED, "Sans", None)
        return label.get_width() + self._pen.px(20)

    def _chip(self, action: str, text: str, x: int, y: int, lit: bool = False) -> int:
        area = self._button(action, x, y, self._chip_width(text), lit)
        color = theme.ACCENT if lit else theme.mix(theme.MUTED, theme.TEXT, 0.4)
        self._pen.write(self._surface, text, area.center, 12, color, anchor="center")
        return area.right + self._pen.px(6)

    def _draw_slider(self, area: Rect, picture: Picture) -> None:
        surface, pen, feed = self._surface, self._pen, picture.feed
        y, end = area.y + pen.px(16), spell_clock(feed.end_s)
        label = pen.write(
            surface, end, (area.right - pen.px(14), y), 11, theme.MUTED, anchor="midright"
        )
        left = area.x + pen.px(20)
        self.slider = Rect(left, y - pen.px(10), label.left - pen.px(14) - left, pen.px(20))
        track = Rect(left, y - pen.px(2), self.slider.width, pen.px(4))
        pygame.draw.rect(surface, theme.RULE, track, border_radius=2)
        track.width = round(track.width * feed.time_s / max(feed.end_s, 1e-9))
        pygame.draw.rect(surface, theme.ACCENT, track, border_radius=2)
        dot(surface, theme.TEXT, (track.right, y), pen.px(6))
