"""Draw thousands of smooth robots, from small pictures that are computed on demand.

A robot crosses a pixel in a fifth of a second or so. To make it glide rather than hop, each
picture exists for several offsets within a pixel.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pygame
from numpy.typing import ArrayLike, NDArray
from pygame import Surface

from ..scenarios.schema.geometry import Floats
from .pen import blank
from .theme import BODY_PALETTE, LED_GLOW, LED_PALETTE, TABLE

_SMALLEST_RADIUS_PX = 1.1
_DETAIL_FROM_PX = 3.5  # Smaller robots are plain dots.
_GLOW_RADII = 2.1
_GLOW_STRENGTH = 0.3
_ARROW_AT_RADII = 0.28
_ARROW_RADII = 0.56
_WHITE = np.array([255.0, 255.0, 255.0])


class _Sprites(dict[int, Surface]):
    """Pictures by variant and offset. `paint` gets a variant, and each pixel's x and y from it."""

    def __init__(
        self, paint: Callable[[int, Floats, Floats], Surface], reach_px: float, offsets: int
    ) -> None:
        self._paint, self._half, self._offsets = paint, math.ceil(reach_px) + 1, offsets

    def __missing__(self, key: int) -> Surface:
        variant, offset = divmod(key, self._offsets**2)
        down, right = divmod(offset, self._offsets)
        pixels = np.arange(-self._half, self._half + 1.0)
        x, y = np.meshgrid(pixels - right / self._offsets, pixels - down / self._offsets)
        self[key] = sprite = self._paint(variant, x, y)
        return sprite

    def stamp(
        self, surface: Surface, variants: NDArray[Any], at_px: Floats, blend: int = 0
    ) -> None:
        whole, offset = np.divmod(np.rint(at_px * self._offsets).astype(np.intp), self._offsets)
        keys = (variants * self._offsets + offset[:, 1]) * self._offsets + offset[:, 0]
        corners = zip(*(whole - self._half).T.tolist(), strict=True)
        surface.fblits(zip(map(self.__getitem__, keys.tolist()), corners, strict=True), blend)


class RobotSprites:
    """Robots of one size on the screen: a glow, a body in the LED's colour, and an arrowhead."""

    def __init__(self, radius_px: float) -> None:
        self.radius_px = radius_px
        self._radius = radius = max(radius_px, _SMALLEST_RADIUS_PX)
        offsets = 4 if radius < 24 else 2 if radius < 48 else 1
        self._headings = min(8 * math.ceil(radius / 2), 120)
        self._glows = _Sprites(self._glow, _GLOW_RADII * radius, 1)
        self._bodies = _Sprites(self._body, radius, offsets)
        self._arrows = _Sprites(self._arrow, _ARROW_RADII * radius, min(offsets, 3))

    def draw_glow(self, surface: Surface, at_px: Floats, leds: NDArray[np.intp]) -> None:
        if self._radius >= _DETAIL_FROM_PX:
            self._glows.stamp(surface, leds[leds > 0], at_px[leds > 0], pygame.BLEND_RGB_ADD)

    def draw(
        self, surface: Surface, at_px: Floats, heading_deg: Floats, leds: NDArray[np.intp]
    ) -> None:
        self._bodies.stamp(surface, leds, at_px)
        if self._radius >= _DETAIL_FROM_PX:
            angles = np.radians(heading_deg)
            ahead = np.column_stack([np.cos(angles), -np.sin(angles)])
            turns = np.rint(heading_deg / 360 * self._headings).astype(np.intp) % self._headings
            self._arrows.stamp(surface, turns, at_px + _ARROW_AT_RADII * self._radius * ahead)

    def _glow(self, led: int, x: Floats, y: Floats) -> Surface:
        beyond = (np.hypot(x, y) / self._radius - 1) / (_GLOW_RADII - 1)
        strength = _GLOW_STRENGTH * LED_GLOW[led] * (1 - beyond.clip(0, 1)) ** 2.5
        glow = blank(x.shape[:2])
        pygame.surfarray.blit_array(glow, (strength[..., None] * LED_PALETTE[led]).astype(np.uint8))
        return glow

    def _body(self, led: int, x: Floats, y: Floats) -> Surface:
        radius, distance = self._radius, np.hypot(x, y)
        color = np.array(BODY_PALETTE[led], float)
        if radius >= _DETAIL_FROM_PX:
            # Pale LEDs are dimmed inside the rim, so that the white arrowhead shows on them.
            paleness = float(color @ (0.3, 0.6, 0.1)) / 255
            inside = _blend(TABLE, color, min(1.2 - 0.75 * paleness, 0.86) - 0.1 * y / radius)
            rim = _blend(color, _WHITE, 0.18)
            color = _blend(inside, rim, _coverage(radius - max(0.13 * radius, 1.0) - distance))
        return _sprite(color, _coverage(distance - radius))

    def _arrow(self, turn: int, x: Floats, y: Floats) -> Surface:
        angle = 2 * math.pi * turn / self._headings
        ahead = (x * math.cos(angle) - y * math.sin(angle)) / self._radius
        aside = abs(x * math.sin(angle) + y * math.cos(angle)) / self._radius
        flank = 0.39 * (ahead - 0.48) + 0.92 * aside
        notch = -0.85 * (ahead + 0.18) - 0.53 * aside
        return _sprite(_WHITE, 0.95 * _coverage(np.maximum(flank, notch) * self._radius))


def _coverage(distance_px: Floats) -> Floats:
    """Return how much of each pixel lies within a shape, from its distance outside the edge."""
    return np.clip(0.5 - distance_px, 0, 1)


def _blend(start: ArrayLike, end: ArrayLike, share: ArrayLike) -> Floats:
    return np.asarray(start + np.subtract(end, start) * np.asarray(share)[..., None])


def _sprite(color: Floats, alpha: Floats) -> Surface:
    pixels = np.empty((*alpha.shape, 4), np.uint8)
    pixels[..., 2::-1], pixels[..., 3] = color, 255 * alpha
    return pygame.image.frombytes(pixels.tobytes(), alpha.shape[:2], "BGRA")
