"""Contacts through Pymunk, for scenes with pushable objects.

The engine moves each robot as if nothing were in its way, and Pymunk turns that intended move into
the real one. Nothing has momentum: a robot's push is greatest when it is held still and vanishes at
full speed, and the floor holds an object until the pushes on it exceed its friction.

In Pymunk's space, time is counted in substeps and mass in robots. A force is therefore the
distance that it would move a free robot in one substep.
"""

import math

import numpy as np
import pymunk
from pymunk.batch import BodyFields, Buffer, get_space_bodies, set_space_bodies

from ..agents.robot import RADIUS_MM
from ..scenarios import Scenario
from ..scenarios.schema.geometry import Disc, Geometry, Polygon, rim_points
from ..scenarios.schema.shapes import PushableObject
from .convex import convex_pieces
from .core.model import Floats, State

# Assumed: the floor's friction on this mass equals the push of one robot that is held still.
STALLING_MASS_G = 30.0

_LONGEST_MOVE_MM = 0.25  # in one substep
# Pymunk undoes deeper overlaps without regard to friction, so robots that meet must stay within it.
_TOLERATED_OVERLAP_MM = 2 * _LONGEST_MOVE_MM
_OVERLAP_KEPT = 0.7  # of the excess, after each substep
_SOLVER_ITERATIONS = 30
_SETTLING_SUBSTEPS = 30
_LIGHTEST_BODY = 0.2  # the solver cannot hold a lighter one that is squeezed between robots
_ROUND_WALL_ERROR_MM = 0.05


class _PushedBody:
    """An object, with the two joints that stand for the floor's friction."""

    def __init__(self, space: pymunk.Space, table: PushableObject) -> None:
        self._shape, floor = table.geometry, space.static_body
        self._robots_needed = table.mass_g / STALLING_MASS_G
        # The mean distance of the mass from its centre. It is exact for a disc.
        self._lever_mm = 2 / 3 * float(np.hypot(*(rim_points(self._shape) - self._center).T).mean())
        mass = max(self._robots_needed, _LIGHTEST_BODY)
        self.body = body = pymunk.Body(mass, mass * self._lever_mm**2)
        body.position = tuple(self._center)
        self._sliding = pymunk.PivotJoint(floor, body, (0, 0), (0, 0))
        self._spinning = pymunk.GearJoint(floor, body, 0, 1)
        self._sliding.max_bias = self._spinning.max_bias = 0  # they brake, but never pull back
        space.add(body, *_solid(body, self._shape), self._sliding, self._spinning)

    @property
    def _center(self) -> Floats:
        return self._shape.center

    def set_friction(self, push_of_one_robot: float) -> None:
        self._sliding.max_force = self._robots_needed * push_of_one_robot
        self._spinning.max_force = self._sliding.max_force * self._lever_mm

    @property
    def pose(self) -> tuple[float, float, float]:
        body = self.body
        x_mm, y_mm = body.position + body.velocity
        return x_mm, y_mm, math.degrees(body.angle + body.angular_velocity)


def _solid(body: pymunk.Body, shape: Geometry) -> list[pymunk.Shape]:
    origin = np.array(body.position)
    if isinstance(shape, Disc):
        return [pymunk.Circle(body, shape.radius, tuple(shape.center - origin))]
    return [pymunk.Poly(body, (piece - origin).tolist()) for piece in convex_pieces(shape)]


def _fence(body: pymunk.Body, arena: Geometry) -> list[pymunk.Segment]:
    if isinstance(arena, Disc):
        sides = math.pi * math.sqrt(arena.radius / (2 * _ROUND_WALL_ERROR_MM))
        arena = Polygon(arena.outline(math.ceil(sides)))
    corners = arena.vertices.tolist()
    return [pymunk.Segment(body, corners[at - 1], end, 0) for at, end in enumerate(corners)]


class RigidBodies:
    """Call `before_step` and `after_step` around each step of the engine.

    Pymunk moves a body at the start of the substep after the one that found its velocity, so the
    true position is always its position plus its velocity.
    """

    def __init__(self, scenario: Scenario, state: State, step_s: float) -> None:
        self._state = state
        self._stride_mm = scenario.motion.speed_mm_s * step_s
        self._space = space = pymunk.Space()
        space.damping, space.iterations = 0, _SOLVER_ITERATIONS
        space.collision_slop, space.collision_bias = _TOLERATED_OVERLAP_MM, _OVERLAP_KEPT
        space.add(*_fence(space.static_body, scenario.arena.geometry))
        for obstacle in scenario.obstacles:
            space.add(*_solid(space.static_body, obstacle.geometry))
        self._objects = [_PushedBody(space, table) for table in scenario.objects]
        self._robots: dict[int, pymunk.Circle] = {}
        self._xy_mm = state.xy_mm.copy()
        self._present = np.zeros_like(state.present)
        self._substeps = 0
        self._read, self._written = Buffer(), Buffer()
        self._index_bodies()

    @property
    def object_poses(self) -> Floats:
        return np.array([pushed.pose for pushed in self._objects]).reshape(-1, 3)

    def before_step(self) -> None:
        """Catch up with robots that were added, removed or moved since the last step."""
        state = self._state
        changed = (state.present != self._present) | (state.xy_mm != self._xy_mm).any(axis=1)
        if not changed.any():
            return
        for uid in np.flatnonzero(changed).tolist():
            self._replace_robot(uid)
        self._present[:], self._xy_mm[:] = state.present, state.xy_mm
        self._index_bodies()
        self._push(np.zeros((len(self._uids), 2)), _SETTLING_SUBSTEPS)

    def after_step(self) -> None:
        intended_mm = self._state.xy_mm[self._uids] - self._xy_mm[self._uids]
        longest_mm = np.hypot(*intended_mm.T).max(initial=_LONGEST_MOVE_MM)
        self._push(intended_mm, math.ceil(longest_mm / _LONGEST_MOVE_MM))

    def _replace_robot(self, uid: int) -> None:
        if (old := self._robots.pop(uid, None)) and old.body:
            self._space.remove(old, old.body)
        if self._state.present[uid]:
            body = pymunk.Body(1, math.inf)
            body.position = tuple(self._state.xy_mm[uid])
            self._robots[uid] = pymunk.Circle(body, RADIUS_MM)
            self._space.add(body, self._robots[uid])

    def _index_bodies(self) -> None:
        """Find each robot's row in Pymunk's batches, whose order changes when bodies leave."""
        self._read.clear()
        get_space_bodies(self._space, BodyFields.BODY_ID, self._read)
        ids = np.frombuffer(self._read.int_buf(), np.uintp).tolist()
        row_of = {body_id: row for row, body_id in enumerate(ids)}
        self._uids = np.array(list(self._robots), np.intp)
        self._rows = np.array([row_of[s.body.id] for s in self._robots.values() if s.body], np.intp)
        self._forces = np.zeros(2 * len(ids))
        self._written.set_float_buf(self._forces)

    def _push(self, intended_mm: Floats, substeps: int) -> None:
        if substeps != self._substeps:
            self._substeps = substeps
            for pushed in self._objects:
                pushed.set_friction(self._stride_mm / substeps)
        if not len(self._forces):
            return
        self._forces.reshape(-1, 2)[self._rows] = intended_mm / substeps
        for _ in range(substeps):
            set_space_bodies(self._space, BodyFields.FORCE, self._written)
            self._space.step(1)
        self._read.clear()
        get_space_bodies(self._space, BodyFields.POSITION | BodyFields.VELOCITY, self._read)
        motion = np.frombuffer(self._read.float_buf()).reshape(-1, 2, 2)[self._rows]
        self._xy_mm[self._uids] = self._state.xy_mm[self._uids] = motion.sum(axis=1)
        self._state.world["lists_are_stale"] = True
