"""The vibration drive: from motor values to motion."""

import math

from ..firmware.peripherals import OCR2A, OCR2B
from ..support.jit import inline, rare
from .robot import Robot

NOMINAL_CALIBRATION = 70
DEAD_ZONE_BELOW_CALIBRATION = 30  # assumed: a robot calibrated at 70 stands still up to 40
SATURATION = 1.5  # assumed: no motor value gives more than this times the calibrated speed
_REAR_LEG_RAD = math.radians(120)  # from the front leg


@inline
def _strength(robot: Robot, side: int, value: int) -> float:
    """Return a motor's effect, which is 1 at its calibrated value."""
    strength: float = 1 + (value - robot.motor_calibration[side]) / DEAD_ZONE_BELOW_CALIBRATION
    return min(max(strength, 0.0), SATURATION) if robot.motors_enabled and value else 0.0


@rare
def apply_motors(robot: Robot, cycle: int) -> None:
    """Act on the motor registers, from a cycle on.

    What the two motors share drives the robot straight on. What one has beyond the other turns it
    about the rear leg on that side.
    """
    move_until(robot, cycle)
    left = _strength(robot, 0, robot.cpu.memory[OCR2A])
    right = _strength(robot, 1, robot.cpu.memory[OCR2B])
    straight = min(left, right)
    pivot_rad_s = robot.pivot_rad_s[int(right > left)] * (left - right)
    swing_mm_s = pivot_rad_s * robot.pivot_mm
    robot.forward_mm_s = robot.speed_mm_s * straight + abs(swing_mm_s) * math.sin(_REAR_LEG_RAD)
    robot.leftward_mm_s = -swing_mm_s * math.cos(_REAR_LEG_RAD)
    robot.turn_rad_s = pivot_rad_s + robot.veer_rad_s * straight
    robot.moving, robot.stride_is_stale = left + right > 0, not robot.is_module


@rare
def switch_motors(robot: Robot, cycle: int, enabled: bool) -> None:
    """Do what kilolib does when it starts or pauses a program: either way, they stop."""
    robot.motors_enabled = enabled
    robot.cpu.memory[OCR2A] = robot.cpu.memory[OCR2B] = 0
    apply_motors(robot, cycle)


@inline
def _cos_and_sinc(angle: float) -> tuple[float, float]:
    if abs(angle) > 0.15:
        return math.cos(angle), math.sin(angle) / angle
    square = angle * angle  # the series are good to 1e-11 here, and far quicker
    cos = 1 - square * (1 / 2 - square * (1 / 24 - square * (1 / 720)))
    return cos, 1 - square * (1 / 6 - square * (1 / 120 - square * (1 / 5040)))


@rare
def move_until(robot: Robot, cycle: int) -> None:
    """Follow the exact arc that the motors describe, so that the step size does not matter."""
    duration_s = (cycle - max(robot.moved_until_cycle, robot.step_start_cycle)) * robot.cycle_s
    if duration_s <= 0:
        return
    robot.moved_until_cycle = cycle
    robot.moving_s += duration_s * robot.moving
    half_turn_rad = robot.turn_rad_s * duration_s / 2
    cos, sinc = _cos_and_sinc(half_turn_rad)
    sin = sinc * half_turn_rad
    # The chord of an arc points along the heading halfway.
    along_x = robot.turned_cos * cos - robot.turned_sin * sin
    along_y = robot.turned_sin * cos + robot.turned_cos * sin
    forward_mm = robot.forward_mm_s * duration_s * sinc
    leftward_mm = robot.leftward_mm_s * duration_s * sinc
    robot.moved_forward_mm += forward_mm * along_x - leftward_mm * along_y
    robot.moved_leftward_mm += forward_mm * along_y + leftward_mm * along_x
    robot.turned_cos = along_x * cos - along_y * sin
    robot.turned_sin = along_y * cos + along_x * sin
