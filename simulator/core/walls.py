"""How far robots are from walls, and which are near one."""

import math
from typing import Any

import numpy as np

from ...agents.robot import RADIUS_MM
from ...support.jit import inline
from .model import SKIN_MM, Model, State
from .neighbours import cell_at, offset_to


@inline
def wall_clearance(model: Model, state: State, uid: int, wall: Any) -> tuple[float, float, float]:
    """Return the gap between a robot and a wall, and the direction in which it widens."""
    dx_mm, dy_mm = offset_to(model, state, uid, wall.middle_x, wall.middle_y)
    along_mm = dx_mm * wall.along_x + dy_mm * wall.along_y
    if abs(along_mm) < wall.half_length:
        across_mm = dy_mm * wall.along_x - dx_mm * wall.along_y
        side = math.copysign(1.0, across_mm)
        return abs(across_mm) - RADIUS_MM, -wall.along_y * side, wall.along_x * side
    end_mm = math.copysign(wall.half_length, along_mm)
    dx_mm, dy_mm = dx_mm - end_mm * wall.along_x, dy_mm - end_mm * wall.along_y
    distance_mm = math.copysign(math.sqrt(dx_mm * dx_mm + dy_mm * dy_mm) + 1e-12, wall.radius)
    return distance_mm - wall.radius - RADIUS_MM, dx_mm / distance_mm, dy_mm / distance_mm


@inline
def _find_in_box(model: Model, state: State, wall: Any, reach_x: float, reach_y: float) -> int:
    """Put the robots in a box about a wall's middle into `state.found`, and return their number."""
    columns, count = state.world.columns, 0
    left, bottom = cell_at(state, wall.middle_x - reach_x, wall.middle_y - reach_y)
    right, top = cell_at(state, wall.middle_x + reach_x, wall.middle_y + reach_y)
    if model.settings.wraps:
        left, bottom, right, top = 0, 0, columns - 1, state.world.rows - 1
    for start in range(bottom * columns, (top + 1) * columns, columns):
        for slot in range(state.cell_starts[start + left], state.cell_starts[start + right + 1]):
            state.found[np.uint32(count)] = uid = state.cell_members[np.uint32(slot)]
            dx_mm, dy_mm = offset_to(model, state, uid, wall.middle_x, wall.middle_y)
            count += (abs(dx_mm) < reach_x) & (abs(dy_mm) < reach_y)
    return count


@inline
def list_walls(model: Model, state: State) -> None:
    """List each robot with each wall that is near it. The grid must have just been rebuilt."""
    count, reach_mm = 0, RADIUS_MM + SKIN_MM / 2
    for index in range(len(model.walls)):
        wall = model.walls[index]
        reach_x = abs(wall.along_x) * wall.half_length + abs(wall.radius) + reach_mm
        reach_y = abs(wall.along_y) * wall.half_length + abs(wall.radius) + reach_mm
        for place in range(_find_in_box(model, state, wall, reach_x, reach_y)):
            pair = state.wall_pairs[count]
            pair.first, pair.second = state.found[place], index
            is_near = wall_clearance(model, state, pair.first, wall)[0] < SKIN_MM / 2
            count += is_near & (count + 1 < len(state.wall_pairs))
    state.world.wall_pair_count = count
