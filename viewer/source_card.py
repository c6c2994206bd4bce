"""Show the source around the selected robot's line, over the arena. A click sets a break."""

from pathlib import Path

from pygame import Rect, Surface

from . import theme
from .live import Live
from .notices import card
from .pen import Pen, clipped, dot

_ROW, _HEAD_ROW = 17, 18
_LINES = (3, 11)


class SourceCard:
    def __init__(self) -> None:
        self.area = Rect(0, 0, 0, 0)
        self.places: dict[str, Rect] = {}
        """Of each line that is shown, by "file:line"."""
        self._place, self._scrolled = ("", 0), 0

    def hide(self) -> None:
        self.area, self.places = Rect(0, 0, 0, 0), {}

    def scroll(self, lines: int) -> None:
        self._scrolled += lines

    def line_at(self, at_px: tuple[int, int]) -> str | None:
        return next((name for name, area in self.places.items() if area.collidepoint(at_px)), None)

    def draw(
        self, surface: Surface, pen: Pen, arena: Rect, feed: Live, row: int, robot_y: float
    ) -> None:
        """Keep to the half of the arena in which the robot is not."""
        file, line = place = feed.place_of(row)
        if place != self._place:
            self._place, self._scrolled = place, 0
        text, stop = feed.simulation.probe.source_lines(row, file), feed.stop_of(row)
        width = min(arena.width - pen.px(20), pen.px(720))
        title = (
            stop.headline
            if stop
            else f"{Path(file).name or 'No source'}: click a line to stop there"
        )
        heads = pen.wrap(title, 12, width - pen.px(24))[:2]
        heads += (
            [" < ".join(Path(call).name for call in stop.call_stack)] if stop and stop.line else []
        )
        head_px = pen.px(_HEAD_ROW * len(heads) + 14)
        fitting = (arena.height // 2 - head_px - pen.px(18)) // pen.px(_ROW)
        count = min(max(fitting, _LINES[0]), _LINES[1], len(text))
        self.area = Rect(
            arena.x + pen.px(10),
            arena.y + pen.px(10),
            width,
            head_px + count * pen.px(_ROW) + pen.px(8),
        )
        if robot_y < arena.centery:
            self.area.bottom = arena.bottom - pen.px(10)
        card(surface, pen, self.area, theme.PANEL, theme.WALL)
        with clipped(surface, self.area.inflate(-4, -4)):
            for index, head in enumerate(heads):
                at = self.area.x + pen.px(12), self.area.y + pen.px(_HEAD_ROW * index + 16)
                is_stack = stop and stop.line and index == len(heads) - 1
                pen.write(
                    surface,
                    head,
                    at,
                    12,
                    theme.MUTED if is_stack else theme.ACCENT,
                    width=width - pen.px(24),
                )
            first = min(max(line - count // 2 + self._scrolled, 1), len(text) - count + 1)
            self._scrolled, self.places = first - (line - count // 2), {}
            for number in range(first, first + count):
                y = self.area.y + head_px + (number - first) * pen.px(_ROW)
                strip = self.places[f"{file}:{number}"] = Rect(self.area.x, y, width, pen.px(_ROW))
                is_break = (file, number) in feed.simulation.debugger.lines
                _draw_line(surface, pen, strip, number, text[number - 1], number == line, is_break)


def _draw_line(
    surface: Surface,
    pen: Pen,
    strip: Rect,
    number: int,
    text: str,
    is_current: bool,
    is_break: bool,
) -> None:
    if is_current:
        surface.fill(theme.mix(theme.PANEL, theme.ACCENT, 0.2), strip)
    if is_break:
        dot(surface, theme.ERROR, (strip.x + pen.px(13), strip.centery), pen.px(4))
    at = strip.x + pen.px(52), strip.centery
    pen.write(surface, str(number), at, 11, theme.FAINT, face="SansMono", anchor="midright")
    color, at = theme.TEXT if is_current else theme.MUTED, (strip.x + pen.px(62), strip.centery)
    pen.write(
        surface, text.expandtabs(4), at, 12, color, face="SansMono", width=strip.width - pen.px(72)
    )
