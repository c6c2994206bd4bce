"""Text and smooth shapes on pygame surfaces."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from pathlib import Path
from typing import Literal

import numpy as np
import pygame
from pygame import Rect, Surface

from ..scenarios.schema.geometry import Floats
from .fonts import font_for
from .theme import TEXT, Color

Face = Literal["Sans", "Sans-Bold", "SansMono"]
Point = tuple[float, float]

_LONGEST_TEXT = 400


def blank(size: tuple[int, int]) -> Surface:
    """Return a black surface, whose format does not depend on there being a display."""
    return Surface(size, 0, 32)


@contextmanager
def clipped(surface: Surface, area: Rect) -> Iterator[None]:
    before = surface.get_clip()
    surface.set_clip(area.clip(before))
    try:
        yield
    finally:
        surface.set_clip(before)


class Pen:
    """Writes text. Sizes are in points of the layout, each `scale` pixels long."""

    def __init__(self, scale: float = 1.0) -> None:
        pygame.font.init()
        self.scale = scale
        self._font = cache(self._load_font)
        self.label = lru_cache(maxsize=2048)(self._label)

    def px(self, points: float) -> int:
        return max(round(points * self.scale), 1)

    def _load_font(self, file: Path, size: int) -> pygame.font.Font:
        return pygame.font.Font(file if file.is_file() else None, max(self.px(size), 4))

    def _label(self, text: str, size: int, color: Color, face: Face, width: int | None) -> Surface:
        text = _printable(text[:_LONGEST_TEXT])
        font = self._font(font_for(text, face), size)
        if width is not None and font.size(text)[0] > width:
            text = text[: self._fitting(text, size, face, width - font.size("…")[0])] + "…"
        # SDL refuses to draw text that has no width, such as a lone accent.
        return font.render(text if font.size(text)[0] else " ", True, color)

    def _fitting(self, text: str, size: int, face: Face, width: int) -> int:
        """Return how many characters fit into a width."""
        font, low, high = self._font(font_for(text, face), size), 0, len(text)
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (
                (middle, high) if font.size(text[:middle])[0] <= width else (low, middle - 1)
            )
        return low

    def write(
        self,
        surface: Surface,
        text: str,
        at: Point,
        size: int = 13,
        color: Color = TEXT,
        *,
        face: Face = "Sans",
        anchor: str = "midleft",
        width: int | None = None,
    ) -> Rect:
        """Write one line, cut short at `width` pixels. `anchor` names a point of a Rect."""
        label = self.label(text, size, color, face, width)
        place = label.get_rect(**{anchor: at})
        surface.blit(label, place)
        return place

    def wrap(self, text: str, size: int, width: int, face: Face = "Sans") -> list[str]:
        lines = []
        for paragraph in text.splitlines():
            rest = _printable(paragraph[:_LONGEST_TEXT])
            while (fitting := max(self._fitting(rest, size, face, width), 1)) < len(rest):
                space = rest.rfind(" ", 0, fitting + 1)
                end = space if space > 0 else fitting
                lines.append(rest[:end])
                rest = rest[end:].lstrip()
            lines.append(rest)
        return lines


def _printable(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text.expandtabs(4))


def circle(center: Floats | Point, radius: float) -> Floats:
    """Return a polygon that cannot be told from a circle of so many pixels."""
    sides = min(max(int(5 * math.sqrt(radius)), 12), 720)
    return np.asarray(center + radius * _unit_circle(sides))


@cache
def _unit_circle(sides: int) -> Floats:
    angles = np.linspace(0, 2 * np.pi, sides, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def fill(surface: Surface, color: Color, corners: Floats) -> None:
    """Draw a polygon with smooth edges."""
    points = _cut_to(corners, surface.get_clip().inflate(8, 8)).tolist()
    if len(points) > 2:
        pygame.draw.aalines(surface, color, True, points)
        pygame.draw.polygon(surface, color, np.round(points).tolist())


def outline(surface: Surface, color: Color, corners: Floats) -> None:
    points = _cut_to(corners, surface.get_clip().inflate(8, 8)).tolist()
    if len(points) > 2:
        pygame.draw.aalines(surface, color, True, points)


def dot(surface: Surface, color: Color, center: Point, radius: float, width: int = 0) -> None:
    """Draw a small disc, or a ring if it has a `width`."""
    pygame.draw.aacircle(surface, color, center, max(radius, 1), width)


def _cut_to(corners: Floats, area: Rect) -> Floats:
    """Clip a polygon (Sutherland-Hodgman), as pygame would visit all its rows, seen or not."""
    for axis, limit, side in (
        (0, area.left, 1),
        (0, area.right, -1),
        (1, area.top, 1),
        (1, area.bottom, -1),
    ):
        depth = side * (corners[:, axis] - limit)
        if (depth >= 0).all():
            continue
        following, next_depth = np.roll(corners, -1, axis=0), np.roll(depth, -1)
        crosses = (depth >= 0) != (next_depth >= 0)
        share = depth / np.where(crosses, depth - next_depth, 1)
        crossings = corners + share[:, None] * (following - corners)
        corners = np.stack([corners, crossings], axis=1)[np.column_stack([depth >= 0, crosses])]
    return corners


def round_number(most: float) -> float:
    """Return the largest of 1, 2, 5, 10, 20, ... (or their tenths) that is at most `most`."""
    power = 10.0 ** math.floor(math.log10(most))
    return next((digit * power for digit in (5, 2) if digit * power <= most), power)


def spell_clock(time_s: float, *, tenths: bool = False) -> str:
    """Spell a time as 2:05, or as 1:02:05.3."""
    seconds, tenth = divmod(int(time_s * 10 + 1e-6), 10)
    hours, minutes = divmod(seconds // 60, 60)
    start = f"{hours}:{minutes:02}" if hours else str(minutes)
    return f"{start}:{seconds % 60:02}" + (f".{tenth}" if tenths else "")


def spell_speed(speed: float) -> str:
    if math.isinf(speed):
        return "max"
    digits = f"{speed:,.0f}" if speed >= 9.95 else f"{speed:.2g}"
    return f"{digits}\N{MULTIPLICATION SIGN}"
