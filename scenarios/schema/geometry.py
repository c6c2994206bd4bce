"""Discs and polygons as plain numpy. Lengths are in mm, and points are arrays [n, 2]."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

ROBOT_DIAMETER_MM = 33.0
ROBOT_RADIUS_MM = ROBOT_DIAMETER_MM / 2


@dataclass(frozen=True, eq=False)
class Disc:
    center: Floats
    radius: float

    @property
    def bounds(self) -> Floats:
        """The lower left and upper right corners of the bounding box."""
        return np.array([self.center - self.radius, self.center + self.radius])

    @property
    def area(self) -> float:
        return np.pi * self.radius**2

    def outline(self, sides: int = 128) -> Floats:
        """Points on the rim, counter-clockwise."""
        angles = np.linspace(0, 2 * np.pi, sides, endpoint=False)
        directions: Floats = np.column_stack([np.cos(angles), np.sin(angles)])
        return self.center + self.radius * directions

    def signed_distance(self, points: Floats) -> Floats:
        """Each point's distance from the rim, negative inside."""
        x, y = (points - self.center).T
        distances: Floats = np.hypot(x, y) - self.radius
        return distances

    def contains(self, points: Floats) -> Mask:
        return self.signed_distance(points) <= 0


@dataclass(frozen=True, eq=False)
class Polygon:
    """A simple polygon whose vertices run counter-clockwise; `polygon` sees to that."""

    vertices: Floats

    @property
    def bounds(self) -> Floats:
        """The lower left and upper right corners of the bounding box."""
        return np.array([self.vertices.min(axis=0), self.vertices.max(axis=0)])

    @property
    def area(self) -> float:
        local = self.vertices - self.vertices[0]
        return float(_cross(local, _following(local)).sum() / 2)

    @property
    def center(self) -> Floats:
        """The centre of mass."""
        local = self.vertices - self.vertices[0]
        following = _following(local)
        offset: Floats = _cross(local, following) @ (local + following) / (6 * self.area)
        return np.asarray(self.vertices[0] + offset)

    def outline(self) -> Floats:
        """The vertices, counter-clockwise, without repeating the first."""
        return self.vertices

    def signed_distance(self, points: Floats) -> Floats:
        """Each point's distance from the nearest edge, negative inside."""
        x, y = np.ascontiguousarray(points.T)
        nearest_squared = np.full(len(points), np.inf)
        inside = np.zeros(len(points), bool)
        for (x0, y0), (x1, y1) in zip(self.vertices, _following(self.vertices), strict=True):
            edge_x, edge_y, to_x, to_y = x1 - x0, y1 - y0, x - x0, y - y0
            along = ((to_x * edge_x + to_y * edge_y) / (edge_x**2 + edge_y**2)).clip(0, 1)
            squared = (to_x - along * edge_x) ** 2 + (to_y - along * edge_y) ** 2
            np.minimum(nearest_squared, squared, out=nearest_squared)
            if edge_y:  # A ray towards +x from an inner point crosses an odd number of edges.
                inside ^= ((y0 > y) != (y1 > y)) & (to_x < to_y * (edge_x / edge_y))
        distances: Floats = np.sqrt(nearest_squared)
        distances[inside] *= -1
        return distances

    def contains(self, points: Floats) -> Mask:
        return self.signed_distance(points) <= 0


Geometry = Disc | Polygon


def polygon(vertices: ArrayLike) -> Polygon:
    """Make a polygon from vertices in either order."""
    given = Polygon(np.array(vertices, float))
    return given if given.area >= 0 else Polygon(given.vertices[::-1].copy())


def rectangle(center: ArrayLike, size: ArrayLike) -> Polygon:
    corners = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
    return Polygon(np.asarray(center, float) + corners * np.asarray(size, float))


def crossing_edges(vertices: Floats) -> tuple[int, int] | None:
    """Find two edges that meet without being neighbours. Edge i starts at vertex i."""
    starts, ends = vertices, _following(vertices)
    low, high = np.minimum(starts, ends), np.maximum(starts, ends)
    boxes_meet = (low[:, None] <= high).all(axis=2)
    straddles = _sides(starts, ends, starts) * _sides(starts, ends, ends) <= 0
    meet = np.triu(straddles & straddles.T & boxes_meet & boxes_meet.T, k=2)
    meet[0, -1] = False
    pairs = np.argwhere(meet)
    return (int(pairs[0, 0]), int(pairs[0, 1])) if len(pairs) else None


def rim_points(shape: Geometry, per_edge: int = 16) -> Floats:
    """Points spread along a shape's outline."""
    corners = shape.outline()
    along = np.linspace(0, 1, per_edge if len(corners) < 64 else 1, endpoint=False)
    return (corners + along[:, None, None] * (_following(corners) - corners)).reshape(-1, 2)


def _sides(starts: Floats, ends: Floats, points: Floats) -> Floats:
    """[edge, point]: +1 where the point is left of the edge, -1 where right, 0 on its line."""
    return np.sign(_cross((ends - starts)[:, None], points - starts[:, None]))


def _following(vertices: Floats) -> Floats:
    return np.concatenate([vertices[1:], vertices[:1]])


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
