"""Coulomb friction, for bodies without momentum.

Force and speed are the same thing for a Kilobot. So the load on a contact is the distance by which
the robots' own strides would have gone into it, and friction takes back up to its coefficient times
that load from what slips there. Both grow with the step alike, so its length does not matter. This
comes before the contacts are resolved, by whichever engine.

Against something fixed, the rim of a turning robot slips too. Two robots roll on each other.
"""

import math
from typing import Any

import numpy as np

from ...agents.robot import DIAMETER_MM, RADIUS_MM
from ...support.jit import inline
from .model import Body, Model, State
from .neighbours import shortest
from .walls import wall_clearance


@inline
def _held_share(friction: float, overlap_mm: float, approach_mm: float, slip_mm: float) -> float:
    """Return how much of the slip is prevented. An overlap from earlier steps is no load."""
    load_mm = max(min(overlap_mm, approach_mm), 0.0)
    return min(friction * load_mm / (slip_mm + 1e-12), 1.0)


@inline
def _hold_back(state: State, uid: Any, x_mm: float, y_mm: float) -> None:
    point, stride = state.points[uid], state.strides[uid]
    point.x, point.y = point.x - x_mm, point.y - y_mm
    stride.x, stride.y = stride.x - x_mm, stride.y - y_mm


@inline
def _turn_back(state: State, uid: Any, tangent: float) -> None:
    """Turn a robot clockwise by twice the angle that has this tangent."""
    coses, sines = state.bodies[Body.HEADING_COS.value], state.bodies[Body.HEADING_SIN.value]
    cos, sin, scale = coses[uid], sines[uid], 2 / (1 + tangent * tangent)
    coses[uid] = cos * (scale - 1) + sin * (scale * tangent)
    sines[uid] = sin * (scale - 1) - cos * (scale * tangent)


@inline
def _rub_robots(model: Model, state: State, touching: int) -> None:
    for index in range(touching):
        first, second = state.touching[index].first, state.touching[index].second
        a, b = state.points[first], state.points[second]
        dx_mm, dy_mm = shortest(model, b.x - a.x, b.y - a.y)
        overlap_mm = (DIAMETER_MM**2 - dx_mm * dx_mm - dy_mm * dy_mm) * (0.5 / DIAMETER_MM)
        if overlap_mm <= 0:
            continue
        normal_x, normal_y = dx_mm * (1 / DIAMETER_MM), dy_mm * (1 / DIAMETER_MM)
        x_mm = state.strides[first].x - state.strides[second].x
        y_mm = state.strides[first].y - state.strides[second].y
        approach_mm, slip_mm = x_mm * normal_x + y_mm * normal_y, y_mm * normal_x - x_mm * normal_y
        share = _held_share(model.settings.robot_friction, overlap_mm, approach_mm, abs(slip_mm))
        each_mm = slip_mm * share / 2
        _hold_back(state, first, -normal_y * each_mm, normal_x * each_mm)
        _hold_back(state, second, normal_y * each_mm, -normal_x * each_mm)


@inline
def _rub_walls(model: Model, state: State) -> None:
    turns_left = state.found_mm2
    for index in range(state.world.wall_pair_count):
        turns_left[state.wall_pairs[np.uint32(index)].first] = 1
    for index in range(state.world.wall_pair_count):
        pair = state.wall_pairs[np.uint32(index)]
        gap_mm, away_x, away_y = wall_clearance(model, state, pair.first, model.walls[pair.second])
        if gap_mm >= 0:
            continue
        stride = state.strides[pair.first]
        approach_mm = -(stride.x * away_x + stride.y * away_y)
        turn_sin = state.bodies[Body.TURN_SIN.value, pair.first]
        half_turn = turn_sin / (1 + state.bodies[Body.TURN_COS.value, pair.first] + 1e-12)
        along_mm, rim_mm = stride.y * away_x - stride.x * away_y, 2 * RADIUS_MM * half_turn
        slip_mm = math.sqrt(along_mm * along_mm + rim_mm * rim_mm)
        share = _held_share(model.settings.wall_friction, -gap_mm, approach_mm, slip_mm)
        # The load is taken out too, or both sides of an obstacle's corner would count it.
        load_mm, held_mm = max(min(-gap_mm, approach_mm), 0.0), along_mm * share
        x_mm, y_mm = -away_y * held_mm - away_x * load_mm, away_x * held_mm - away_y * load_mm
        _hold_back(state, pair.first, x_mm, y_mm)
        # Two walls of a corner cannot take back more than the whole turn between them.
        _turn_back(state, pair.first, half_turn * share * turns_left[pair.first])
        turns_left[pair.first] *= 1 - share


@inline
def rub(model: Model, state: State, touching: int) -> None:
    """Take back what friction prevents of this step's strides."""
    if model.settings.robot_friction > 0:
        _rub_robots(model, state, touching)
    if model.settings.wall_friction > 0:
        _rub_walls(model, state)
