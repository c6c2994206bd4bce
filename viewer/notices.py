"""What appears over the arena: the help, errors, and word of a build under way."""

import math
import time

import pygame
from pygame import Rect, Surface

from . import theme
from .pen import Pen, dot

_MOST_ERROR_LINES = 12

_BOTH = (
    ("Space", "Pause or play"),
    ("→", "One step"),
    ("↑  ↓", "Faster, slower"),
    ("T  C  U", "Trails, ranges, uids"),
    ("Wheel  +  \N{MINUS SIGN}", "Zoom"),
    ("Drag the floor", "Pan"),
    ("F", "Fit the arena into the window"),
    ("Click a robot", "Look inside it; Tab takes the next"),
    ("V", "Colour the robots by a variable"),
)
_LIVE = (
    ("Drag", "Carry a robot or a lamp"),
    ("Right-drag", "Turn a robot; or drag with Shift"),
    ("M", "Messages: green if heard, orange if lost"),
    ("R  N", "Restart with the same seed, or a new one"),
    ("B  X", "Stop at a variable or a line; clear all stops"),
    ("S  L  E", "Its source; step a line; edit a variable"),
    ("Save a file", "Rebuild and restart"),
)
_REPLAY = (("←", "One step back"), ("Home  End", "Go to the start or the end"))
_LAST = (("H", "This help"), ("Q", "Quit"))


def card(surface: Surface, pen: Pen, area: Rect, ground: theme.Color, edge: theme.Color) -> None:
    pygame.draw.rect(surface, ground, area, border_radius=pen.px(10))
    pygame.draw.rect(surface, edge, area, 1, border_radius=pen.px(10))


def draw_help(surface: Surface, pen: Pen, area: Rect, is_live: bool) -> None:
    rows = (*_BOTH, *(_LIVE if is_live else _REPLAY), *_LAST)
    surface.fill((110, 110, 110), area, pygame.BLEND_RGB_MULT)
    row_px = min(pen.px(26), area.height // (len(rows) + 2))
    box = Rect(0, 0, pen.px(520), row_px * (len(rows) + 1.5))
    box.center = area.center
    card(surface, pen, box, theme.PANEL, theme.RULE)
    for row, (keys, meaning) in enumerate(rows):
        x, y = box.x + pen.px(150), box.y + row_px * (row + 1.25)
        pen.write(surface, keys, (x, y), 13, theme.ACCENT, face="Sans-Bold", anchor="midright")
        pen.write(surface, meaning, (x + pen.px(22), y))


def draw_error(surface: Surface, pen: Pen, area: Rect, title: str, details: str) -> Rect:
    """Draw an error at the top of an area, and return the area below it."""
    box = area.inflate(-pen.px(32), -pen.px(32))
    x, width = box.x + pen.px(16), box.width - pen.px(32)
    lines = pen.wrap(details, 12, width, "SansMono")[:_MOST_ERROR_LINES]
    box.height = pen.px(50 + 18 * len(lines))
    card(surface, pen, box, theme.ERROR_GROUND, theme.mix(theme.ERROR_GROUND, theme.ERROR, 0.5))
    pen.write(
        surface, title, (x, box.y + pen.px(22)), 13, theme.ERROR, face="Sans-Bold", width=width
    )
    for row, line in enumerate(lines):
        pen.write(surface, line, (x, box.y + pen.px(47 + 18 * row)), 12, face="SansMono")
    return Rect(area.x, box.bottom, area.width, area.bottom - box.bottom)


def draw_note(surface: Surface, pen: Pen, area: Rect, text: str, color: theme.Color) -> None:
    """Draw a short remark at the bottom of an area."""
    lines = pen.wrap(text, 12, min(area.width - pen.px(80), pen.px(640)))[:4]
    labels = [pen.label(line, 12, color, "Sans", None) for line in lines]
    box = Rect(0, 0, max(label.get_width() for label in labels), pen.px(18 * len(labels)))
    box.midbottom = area.centerx, area.bottom - pen.px(56)
    card(surface, pen, box.inflate(pen.px(28), pen.px(14)), theme.RAISED, theme.WALL)
    for row, label in enumerate(labels):
        surface.blit(label, label.get_rect(midleft=(box.x, box.y + pen.px(18 * row + 9))))


def draw_waiting(surface: Surface, pen: Pen, title: str, activity: str) -> None:
    """Fill the window while there is no run to show yet."""
    surface.fill(theme.TABLE)
    x, y = surface.get_rect().center
    for index, led in enumerate((0b110000, 0b001100, 0b000011)):
        glow = 0.65 + 0.35 * math.sin(4 * time.monotonic() - index)
        color = theme.mix(theme.TABLE, theme.LED_PALETTE[led], glow)
        dot(surface, color, (x + (index - 1) * pen.px(34), y - pen.px(52)), pen.px(12))
    pen.write(surface, title, (x, y), 20, face="Sans-Bold", anchor="center")
    pen.write(surface, f"{activity} …", (x, y + pen.px(34)), 13, theme.MUTED, anchor="center")


def draw_prompt(surface: Surface, pen: Pen, area: Rect, question: str, text: str) -> None:
    box = Rect(0, 0, min(area.width - pen.px(20), pen.px(480)), pen.px(62))
    box.center = area.center
    card(surface, pen, box, theme.RAISED, theme.ACCENT)
    x, width = box.x + pen.px(14), box.width - pen.px(28)
    pen.write(surface, question, (x, box.y + pen.px(18)), 12, theme.MUTED, width=width)
    pen.write(surface, f"{text[-48:]}▏", (x, box.y + pen.px(42)), 14, face="SansMono", width=width)
