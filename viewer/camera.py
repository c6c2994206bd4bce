"""Which part of the floor is seen, and where on the screen."""

import numpy as np
from numpy.typing import ArrayLike
from pygame import Rect

from ..scenarios.schema.geometry import Floats, Mask

_CLOSEST_PX_PER_MM = 8.0
_FARTHEST_ZOOM = 0.25
_MARGIN = 0.05  # of the shorter side of the area, on each side


class Camera:
    """Zoom counts from the view that fits the whole arena, so it survives a resize."""

    def __init__(self, bounds_mm: Floats) -> None:
        self.bounds_mm = bounds_mm
        self.area = Rect(0, 0, 100, 100)
        self.fit()

    def fit(self) -> None:
        self.center_mm: Floats = self.bounds_mm.mean(axis=0)
        self.zoom = 1.0

    @property
    def px_per_mm(self) -> float:
        room_px = np.array(self.area.size) - 2 * _MARGIN * min(self.area.size)
        fitting = float((room_px / (self.bounds_mm[1] - self.bounds_mm[0])).min())
        return min(fitting, _CLOSEST_PX_PER_MM) * self.zoom

    @property
    def caption_y(self) -> int:
        """The height of the scale bar: in the margin below an arena that is fitted."""
        return self.area.bottom - max(round(0.42 * _MARGIN * min(self.area.size)), 7)

    @property
    def fingerprint(self) -> tuple[float, ...]:
        return (*self.area, *self.center_mm, self.px_per_mm)

    def to_screen(self, xy_mm: ArrayLike) -> Floats:
        scale = self.px_per_mm
        return np.asarray((np.asarray(xy_mm) - self.center_mm) * (scale, -scale) + self.area.center)

    def to_floor(self, xy_px: ArrayLike) -> Floats:
        scale = self.px_per_mm
        return np.asarray((np.asarray(xy_px) - self.area.center) / (scale, -scale) + self.center_mm)

    def sees(self, xy_px: Floats, margin_px: float) -> Mask:
        x, y, area = xy_px[:, 0], xy_px[:, 1], self.area.inflate(2 * margin_px, 2 * margin_px)
        return (x > area.left) & (x < area.right) & (y > area.top) & (y < area.bottom)

    def zoom_by(self, factor: float, about_px: ArrayLike) -> None:
        """Zoom, and keep the point under the pointer where it is."""
        held_mm = self.to_floor(about_px)
        factor = min(factor, _CLOSEST_PX_PER_MM / self.px_per_mm)
        self.zoom = max(self.zoom * factor, _FARTHEST_ZOOM)
        self.pin(held_mm, about_px)

    def pin(self, xy_mm: Floats, at_px: ArrayLike) -> None:
        """Pan so that a point of the floor appears at a point of the screen."""
        self.center_mm = self.center_mm + xy_mm - self.to_floor(at_px)
