"""Keep robots out of each other and out of walls.

A Kilobot has no momentum to speak of, so a contact simply moves both parties apart. Doing that
pair by pair, again and again, also settles a heap in which many robots push.
"""

import numpy as np

from ...agents.robot import DIAMETER_MM
from ...support.jit import inline, inner, out_of_line
from .friction import rub
from .model import SKIN_MM, Model, State
from .neighbours import list_robot_pairs, rebuild_grid, shortest
from .walls import list_walls, wall_clearance

TOLERANCE_MM = 0.6  # the overlap that may remain
_MARGIN_MM = 3.0  # how far a robot is taken to be pushed between two looks at the lists
_LARGEST_PUSH_MM = 2.0  # so that six neighbours together cannot push a centre through a wall
_SWEEPS_PER_LOOK = 8
_MOST_LOOKS = 250


@inline
def _has_moved_far(model: Model, state: State) -> bool:
    far, far_mm2 = 0, (SKIN_MM / 2 - _MARGIN_MM / 2) ** 2
    for uid in range(len(state.points)):  # The compiler can vectorise this, but not `shortest`.
        point, listed = state.points[uid], state.listed_points[uid]
        far += (point.x - listed.x) ** 2 + (point.y - listed.y) ** 2 > far_mm2
    if far and model.settings.wraps:
        far = 0
        for uid in range(len(state.points)):
            point, listed = state.points[uid], state.listed_points[uid]
            dx_mm, dy_mm = shortest(model, point.x - listed.x, point.y - listed.y)
            far += dx_mm * dx_mm + dy_mm * dy_mm > far_mm2
    return far > 0


@inner
def update_lists(model: Model, state: State) -> None:
    """List anew what is near what."""
    state.world.lists_are_stale = False
    rebuild_grid(model, state)
    list_robot_pairs(model, state, DIAMETER_MM + SKIN_MM)
    list_walls(model, state)


@inline
def _find_touching(model: Model, state: State) -> int:
    count = 0
    for index in range(state.world.robot_pair_count):
        pair, touching = state.robot_pairs[np.uint32(index)], state.touching[np.uint32(count)]
        a, b = state.points[pair.first], state.points[pair.second]
        dx_mm, dy_mm = shortest(model, b.x - a.x, b.y - a.y)
        touching.first, touching.second = pair.first, pair.second
        count += dx_mm * dx_mm + dy_mm * dy_mm < (DIAMETER_MM + _MARGIN_MM) ** 2
    return count


@inline
def _separate_robots(model: Model, state: State, touching: int) -> float:
    """Move each touching pair apart, and return the largest overlap that was found."""
    worst_mm = 0.0
    for index in range(touching):
        a, b = state.points[state.touching[index].first], state.points[state.touching[index].second]
        dx_mm, dy_mm = shortest(model, b.x - a.x, b.y - a.y)
        dx_mm += 1e-9  # robots that an event put on the same spot need a direction too
        # To first order, which needs no root: what it leaves, the next sweep takes.
        squared_gap = DIAMETER_MM**2 - dx_mm * dx_mm - dy_mm * dy_mm
        overlap_mm = max(squared_gap * (0.5 / DIAMETER_MM), 0.0)
        share = min(overlap_mm, 2 * _LARGEST_PUSH_MM) * (0.5 / DIAMETER_MM)
        a.x, a.y = a.x - dx_mm * share, a.y - dy_mm * share
        b.x, b.y = b.x + dx_mm * share, b.y + dy_mm * share
        worst_mm = max(worst_mm, overlap_mm)
    return worst_mm


@inline
def _leave_walls(model: Model, state: State) -> float:
    worst_mm = 0.0
    for index in range(state.world.wall_pair_count):
        pair = state.wall_pairs[np.uint32(index)]
        gap_mm, away_x, away_y = wall_clearance(model, state, pair.first, model.walls[pair.second])
        overlap_mm, point = max(-gap_mm, 0.0), state.points[pair.first]
        point.x, point.y = point.x + away_x * overlap_mm, point.y + away_y * overlap_mm
        worst_mm = max(worst_mm, overlap_mm)
    return worst_mm


@out_of_line
def _sweep(model: Model, state: State, touching: int) -> float:
    worst_mm = _separate_robots(model, state, touching)
    return max(worst_mm, _leave_walls(model, state))  # Walls last, since they must win.


@inline
def resolve_contacts(model: Model, state: State) -> None:
    if state.world.is_at_rest:
        return
    for look in range(_MOST_LOOKS):
        if _has_moved_far(model, state):
            update_lists(model, state)
        touching = _find_touching(model, state)
        if look == 0:
            rub(model, state, touching)
        if not model.settings.solves_contacts:
            return
        for sweep in range(_SWEEPS_PER_LOOK):
            worst_mm = _sweep(model, state, touching)
            if worst_mm < TOLERANCE_MM:
                state.world.is_at_rest = (worst_mm == 0) & (look + sweep == 0)
                return


@inline
def wrap_around(model: Model, state: State) -> None:
    if model.settings.wraps:
        for uid in range(len(state.present)):
            for axis in range(2):
                period_mm = model.settings.period_mm[axis]
                state.xy_mm[uid, axis] -= period_mm * np.floor(state.xy_mm[uid, axis] / period_mm)
