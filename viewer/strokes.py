"""Draw a hundred thousand smooth, faint lines in a frame, which pygame's calls are too slow for."""

import math

import numpy as np
import pygame
from numpy.typing import ArrayLike, NDArray
from pygame import Surface

from ..scenarios.schema.geometry import Floats
from ..support.jit import entry
from .pen import blank


class Strokes:
    """A layer of glowing lines. Where two cross, the brighter shows, so joints leave no mark."""

    def __init__(self, size: tuple[int, int]) -> None:
        self.size = size
        self._layer = blank(size)
        self._is_empty = True

    def add(self, starts: Floats, ends: Floats, colors: ArrayLike, width_px: float) -> None:
        """Add lines with round ends; one without length is a dot. The arrays are broadcast."""
        shape = np.broadcast_shapes(starts.shape, ends.shape)[:-1]
        lines = _rows(starts, shape, 2), _rows(ends, shape, 2), _rows(colors, shape, 3)
        pixels = np.asarray(self._layer.get_buffer()).view(np.uint32).reshape(self.size[::-1])
        _paint(pixels, *lines, width_px / 2)
        self._is_empty = False

    def flush(self, surface: Surface) -> None:
        """Add the lines' light to a surface, and start afresh."""
        if not self._is_empty:
            surface.blit(self._layer, special_flags=pygame.BLEND_RGB_ADD)
            self._layer.fill(0)
            self._is_empty = True


def _rows(values: ArrayLike, shape: tuple[int, ...], width: int) -> Floats:
    """Broadcast, and always into the same kind of array, so that numba compiles once."""
    rows = np.empty((*shape, width))
    rows[...] = values
    return rows.reshape(-1, width)


def compile_strokes() -> None:
    """Do now what the first line would otherwise have to wait for."""
    _paint(np.zeros((1, 1), np.uint32), np.zeros((0, 2)), np.zeros((0, 2)), np.zeros((0, 3)), 1.0)


@entry
def _paint(
    pixels: NDArray[np.uint32], starts: Floats, ends: Floats, colors: Floats, radius: float
) -> None:
    height, width = pixels.shape
    reach = radius + 0.5
    for line in range(len(starts)):
        x0, y0 = starts[line, 0], starts[line, 1]
        dx, dy = ends[line, 0] - x0, ends[line, 1] - y0
        if not abs(x0) + abs(y0) + abs(dx) + abs(dy) < 1e9:  # which also leaves out NaN
            continue
        per_square = 1 / max(dx * dx + dy * dy, 1e-12)
        per_row = 1 / (dy if abs(dy) > 1e-9 else 1e-9)
        top, bottom = min(y0, y0 + dy) - reach, max(y0, y0 + dy) + reach
        for y in range(max(math.ceil(top), 0), min(math.ceil(bottom), height)):
            # Only the part of the line that is within reach of this row can colour it.
            xa = x0 + dx * min(max((y - reach - y0) * per_row, 0.0), 1.0)
            xb = x0 + dx * min(max((y + reach - y0) * per_row, 0.0), 1.0)
            left, right = math.ceil(min(xa, xb) - reach), math.ceil(max(xa, xb) + reach)
            for x in range(max(left, 0), min(right, width)):
                along = min(max(((x - x0) * dx + (y - y0) * dy) * per_square, 0.0), 1.0)
                distance = math.sqrt((x - x0 - along * dx) ** 2 + (y - y0 - along * dy) ** 2)
                cover, old = min(max(reach - distance, 0.0), 1.0), int(pixels[y, x])
                pixels[y, x] = (
                    max(int(colors[line, 0] * cover) << 16, old & 0xFF0000)
                    | max(int(colors[line, 1] * cover) << 8, old & 0xFF00)
                    | max(int(colors[line, 2] * cover), old & 0xFF)
                )
