"""Cut a polygon into convex pieces, the only polygons that Pymunk can collide.

Pymunk's own `convex_decomposition` only approximates an outline.
"""

import numpy as np

from ..scenarios.schema.geometry import Polygon
from .core.model import Floats

_FLAT_MM2 = 1e-9


def _leftness(start: Floats, end: Floats, points: Floats) -> Floats:
    """Return twice the area of each triangle, positive if its point is left of start to end."""
    run, reach = end - start, points - start
    return np.asarray(run[..., 0] * reach[..., 1] - run[..., 1] * reach[..., 0])


def _turns(corners: Floats) -> Floats:
    return _leftness(np.roll(corners, 1, axis=0), corners, np.roll(corners, -1, axis=0))


def _is_ear(corners: Floats, at: int) -> bool:
    """Whether the triangle at a corner holds no other corner, and so can be cut off."""
    around = np.roll(corners, 1 - at, axis=0)
    inside = np.ones(len(corners) - 3, bool)
    for side in range(3):
        inside &= _leftness(around[side], around[(side + 1) % 3], around[3:]) > -_FLAT_MM2
    return not inside.any()


def convex_pieces(shape: Polygon) -> list[Floats]:
    """Cut off triangles, the smallest first, until the rest is convex."""
    corners, pieces = shape.vertices, []
    while (turns := _turns(corners)).min() < -_FLAT_MM2:
        # Cutting beside a hollow corner is what makes it convex.
        hollow = turns < -_FLAT_MM2
        order = np.lexsort((turns, ~(np.roll(hollow, 1) | np.roll(hollow, -1))))
        at = next(int(at) for at in order if not hollow[at] and _is_ear(corners, int(at)))
        if turns[at] > _FLAT_MM2:
            pieces.append(corners.take([at - 1, at, at + 1], axis=0, mode="wrap"))
        corners = np.delete(corners, at, axis=0)
    return [*pieces, corners]
