"""The ambient light on the floor: an even level, plus lamps, gradients and images."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...support.jit import entry, inner
from .model import GRADIENT, LAMP, Buckets, Floats
from .shadows import is_blocked

Pose = tuple[float, float, float, float]  # x_mm, y_mm, and the heading's cosine and sine


@inner
def _share(
    light: Any, pixels: NDArray[np.float32], opaque: Buckets, pose: Pose, on_s: float
) -> Any:
    """Return how much of its brightness a source gives to a robot."""
    x_mm, y_mm, cos, sin = pose
    dx_mm, dy_mm = x_mm - light.origin_mm[0], y_mm - light.origin_mm[1]
    vector_x, vector_y = light.vector[0], light.vector[1]
    if light.kind == LAMP:  # the inverse square law, times the cosine of the angle of incidence
        dx_mm, dy_mm = dx_mm - vector_x * on_s, dy_mm - vector_y * on_s
        if len(opaque.items) and is_blocked(opaque, x_mm - dx_mm, y_mm - dy_mm, dx_mm, dy_mm):
            return 0.0
        squared_cosine = light.height_mm**2 / (light.height_mm**2 + dx_mm**2 + dy_mm**2)
        ahead_mm, left_mm = -dx_mm * cos - dy_mm * sin, dx_mm * sin - dy_mm * cos
        cosine = math.sqrt(squared_cosine)
        facing = (ahead_mm * light.sensor[0] + left_mm * light.sensor[1]) * cosine / light.height_mm
        return squared_cosine * cosine * (1 + facing)
    if light.kind == GRADIENT:
        along = (dx_mm * vector_x + dy_mm * vector_y) / (vector_x**2 + vector_y**2)
        return min(max(along, 0.0), 1.0)
    column = min(max(int(dx_mm / vector_x * light.columns), 0), light.columns - 1)
    row = min(max(int(dy_mm / vector_y * light.rows), 0), light.rows - 1)
    return float(pixels[light.first_pixel + row * light.columns + column])


@inner
def added_light(
    lights: np.ndarray, pixels: NDArray[np.float32], opaque: Buckets, pose: Pose, time_s: float
) -> float:
    """Return what the sources add to the ambient level for a robot, in sensor counts."""
    total = 0.0
    for index in range(len(lights)):
        light = lights[index]
        if light.from_s <= time_s < light.until_s:
            total += light.brightness * _share(light, pixels, opaque, pose, time_s - light.from_s)
    return total


@entry
def added_light_at(
    lights: np.ndarray, pixels: NDArray[np.float32], opaque: Buckets, xy_mm: Floats, time_s: float
) -> Floats:
    """Do the same for many points and no heading, for drawing."""
    levels = np.empty(len(xy_mm))
    for index in range(len(xy_mm)):
        pose = xy_mm[index, 0], xy_mm[index, 1], 0.0, 0.0
        levels[index] = added_light(lights, pixels, opaque, pose, time_s)
    return levels
