"""Whether an obstacle or a wall stands in the way of light or infrared."""

from typing import Any

from ...support.jit import inline, inner
from .buckets import column_of, places, row_of
from .model import Buckets


@inline
def _enters(wall: Any, x_mm: float, y_mm: float, run_x: float, run_y: float) -> bool:
    """Tell whether a ray goes into a wall's solid side. So a lamp shines out of an obstacle."""
    dx_mm, dy_mm = x_mm - wall.middle_x, y_mm - wall.middle_y
    if wall.radius > 0:
        along = -(dx_mm * run_x + dy_mm * run_y) / (run_x * run_x + run_y * run_y + 1e-12)
        along = min(max(along, 0.0), 1.0)
        nearest_mm2 = (dx_mm + along * run_x) ** 2 + (dy_mm + along * run_y) ** 2
        return nearest_mm2 < wall.radius**2 < dx_mm**2 + dy_mm**2  # type: ignore[no-any-return]
    before_mm = dx_mm * wall.along_y - dy_mm * wall.along_x
    closing_mm = run_y * wall.along_x - run_x * wall.along_y
    if not 0 <= before_mm < closing_mm:
        return False
    share = before_mm / closing_mm
    along_mm = (dx_mm + share * run_x) * wall.along_x + (dy_mm + share * run_y) * wall.along_y
    return abs(along_mm) <= wall.half_length + 1e-9  # type: ignore[no-any-return]


@inner
def is_blocked(opaque: Buckets, x_mm: float, y_mm: float, run_x: float, run_y: float) -> bool:
    """Follow the ray from a source at x and y, through the squares that it passes, row by row."""
    side_mm, slope = 1 / opaque.grid.per_mm, run_x / run_y if abs(run_y) > 1e-9 else 0.0
    low_mm, high_mm = min(y_mm, y_mm + run_y), max(y_mm, y_mm + run_y)
    for row in range(row_of(opaque, low_mm), row_of(opaque, high_mm) + 1):
        one_mm, other_mm = x_mm, x_mm + run_x
        if slope:
            bottom_mm = opaque.grid.bottom_mm + row * side_mm
            one_mm = x_mm + (max(low_mm, bottom_mm) - y_mm) * slope
            other_mm = x_mm + (min(high_mm, bottom_mm + side_mm) - y_mm) * slope
        left = column_of(opaque, min(one_mm, other_mm))
        first, end = places(opaque, row, left, column_of(opaque, max(one_mm, other_mm)))
        for place in range(first, end):
            if _enters(opaque.items[opaque.table[place]], x_mm, y_mm, run_x, run_y):
                return True
    return False
