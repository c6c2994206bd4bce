"""The ambient light on the floor: an even level, plus lamps, gradients and images."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...support.jit import entry, inner
from .model import ARGOS_LAMP, GRADIENT, LAMP, Buckets, Floats
from .shadows import is_blocked

Pose = tuple[float, float, float, float]  # x_mm, y_mm, and the heading's cosine and sine

# Where argos3-kilobot has the sensor (kilobot_measures.h): towards `light.sensor`, on the top.
_ARGOS_SENSOR_OUT_MM, _ARGOS_SENSOR_UP_MM = 14.5, 34.4
_ARGOS_DARK_FROM = 2.5


@inner
def _argos_share(light: Any, ahead_mm: float, left_mm: float, across_mm: float) -> float:
    """ARGoS's law. Without a heading, as in drawing, the lamp counts as beside the sensor."""
    facing_mm = ahead_mm * light.sensor[0] + left_mm * light.sensor[1] - _ARGOS_SENSOR_OUT_MM
    aside_mm = left_mm * light.sensor[0] - ahead_mm * light.sensor[1]
    if ahead_mm == 0 and left_mm == 0:
        facing_mm, aside_mm = 0.0, across_mm + 1e-9
    up_mm = light.height_mm - _ARGOS_SENSOR_UP_MM
    distance: float = math.sqrt(facing_mm**2 + aside_mm**2 + up_mm**2) / light.reach_mm
    if distance >= _ARGOS_DARK_FROM:
        return 0.0
    return math.exp(-2 * distance) * (1 - abs(math.atan2(aside_mm, facing_mm)) / math.pi)


@inner
def _share(
    light: Any, pixels: NDArray[np.float32], opaque: Buckets, pose: Pose, on_s: float
) -> Any:
    """Return how much of its brightness a source gives to a robot."""
    x_mm, y_mm, cos, sin = pose
    dx_mm, dy_mm = x_mm - light.origin_mm[0], y_mm - light.origin_mm[1]
    vector_x, vector_y = light.vector[0], light.vector[1]
    if light.kind == LAMP or light.kind == ARGOS_LAMP:
        dx_mm, dy_mm = dx_mm - vector_x * on_s, dy_mm - vector_y * on_s
        if len(opaque.items) and is_blocked(opaque, x_mm - dx_mm, y_mm - dy_mm, dx_mm, dy_mm):
            return 0.0
        ahead_mm, left_mm = -dx_mm * cos - dy_mm * sin, dx_mm * sin - dy_mm * cos
        if light.kind == ARGOS_LAMP:
            return _argos_share(light, ahead_mm, left_mm, math.sqrt(dx_mm**2 + dy_mm**2))
        # The inverse square law, times the cosine of the angle of incidence.
        squared_cosine = light.height_mm**2 / (light.height_mm**2 + dx_mm**2 + dy_mm**2)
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
