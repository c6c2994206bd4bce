"""Move the robots' bodies.

Motors seldom change, so each robot's stride is worked out once and then repeated from a compact
array, without touching the robot's own large record.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...agents.drive import move_until
from ...agents.noise import next_state
from ...agents.robot import Robot
from ...support.jit import inline, rare
from .model import Body, Floats, State

# Noise is uniform in one step, and sums to the normal law within a few.
_NOISE_PER_UNIT = math.sqrt(3) / 2**31


@rare
def measure_stride(robot: Robot, bodies: Floats, uid: int, end_cycle: int) -> None:
    """Hand a robot's motion in this step to its body."""
    # Only a step in which the motors did not change gives a stride that can be repeated.
    robot.stride_is_stale = robot.moved_until_cycle > robot.step_start_cycle
    move_until(robot, end_cycle)
    bodies[Body.FORWARD_MM.value, uid] = robot.moved_forward_mm
    bodies[Body.LEFTWARD_MM.value, uid] = robot.moved_leftward_mm
    bodies[Body.TURN_COS.value, uid] = robot.turned_cos
    bodies[Body.TURN_SIN.value, uid] = robot.turned_sin
    bodies[Body.NOISE_RAD.value, uid] = robot.heading_noise_rad * math.sqrt(robot.moving_s)
    robot.moved_forward_mm = robot.moved_leftward_mm = robot.moving_s = robot.turned_sin = 0.0
    robot.turned_cos = 1.0


@rare
def halt(bodies: Floats, uid: int) -> None:
    for row in range(Body.FORWARD_MM.value, len(bodies)):
        bodies[row, uid] = row == Body.TURN_COS


@inline
def take_strides(state: State) -> None:
    bodies, noise, points = state.bodies, state.motion_noise, state.points
    coses, sines = bodies[Body.HEADING_COS.value], bodies[Body.HEADING_SIN.value]
    forward_mm, leftward_mm = bodies[Body.FORWARD_MM.value], bodies[Body.LEFTWARD_MM.value]
    turn_coses, turn_sines = bodies[Body.TURN_COS.value], bodies[Body.TURN_SIN.value]
    noise_rad = bodies[Body.NOISE_RAD.value]
    moving = 0
    # Two simple loops, which the compiler can vectorise.
    for uid in range(len(points)):
        stride = state.strides[uid]
        stride.x = x_mm = forward_mm[uid] * coses[uid] - leftward_mm[uid] * sines[uid]
        stride.y = y_mm = forward_mm[uid] * sines[uid] + leftward_mm[uid] * coses[uid]
        points[uid].x, points[uid].y = points[uid].x + x_mm, points[uid].y + y_mm
        moving += (x_mm != 0) | (y_mm != 0)
    state.world.is_at_rest &= moving == 0
    for uid in range(len(points)):
        cos = coses[uid] * turn_coses[uid] - sines[uid] * turn_sines[uid]
        sin = sines[uid] * turn_coses[uid] + coses[uid] * turn_sines[uid]
        noise[uid] = drawn = next_state(noise[uid])
        # Noise turns by 2 atan(t), which is close to 2 t and needs no trigonometry.
        tangent = noise_rad[uid] * np.int32(drawn >> np.uint64(32)) * (_NOISE_PER_UNIT / 2)
        scale = 2 / (1 + tangent * tangent)
        coses[uid] = cos * (scale - 1) - sin * (scale * tangent)
        sines[uid] = sin * (scale - 1) + cos * (scale * tangent)


def headings_deg(state: State) -> Floats:
    heading_rad = np.arctan2(state.bodies[Body.HEADING_SIN], state.bodies[Body.HEADING_COS])
    return np.asarray(np.degrees(heading_rad).round(9) % 360)


def set_headings(state: State, uids: NDArray[np.intp], degrees: Floats) -> None:
    state.bodies[Body.HEADING_COS, uids] = np.cos(np.radians(degrees))
    state.bodies[Body.HEADING_SIN, uids] = np.sin(np.radians(degrees))
