"""What the mouse does in the arena: select, carry and turn robots, move lamps, and pan."""

import math
from typing import Literal

import numpy as np

from ..scenarios.schema.geometry import ROBOT_RADIUS_MM, Floats
from .arena import LAMP_RADIUS
from .live import Live
from .picture import Picture

Pixel = tuple[int, int]

# A click never moves anything, even if the mouse slips this far.
_SLIP_PX = 4
_REACH_PX = 7  # Tiny robots can be hit from this far.


def robot_at(picture: Picture, at_px: Pixel) -> int | None:
    swarm, camera = picture.feed.snapshot(), picture.camera
    distances_mm = np.hypot(*(swarm.poses[:, :2] - camera.to_floor(at_px)).T)
    nearest = int(np.where(swarm.present, distances_mm, np.inf).argmin())
    reach_mm = max(ROBOT_RADIUS_MM, _REACH_PX / camera.px_per_mm)
    return nearest if swarm.present[nearest] and distances_mm[nearest] <= reach_mm else None


class Grip:
    """One press of a mouse button, until it is released."""

    def __init__(self, picture: Picture, at_px: Pixel, *, turning: bool) -> None:
        self._picture, self._pressed_px, self._at_px = picture, at_px, at_px
        self._is_drag = False
        self._pressed_mm = picture.camera.to_floor(at_px)
        self._action: Literal["pan", "carry", "turn", "lamp"] = "pan"
        self._robot = robot_at(picture, at_px)
        if not isinstance(feed := picture.feed, Live):
            return
        lamps, places_mm = feed.lighting.lamps(feed.time_s)
        distances_px = np.hypot(*(picture.camera.to_screen(places_mm) - at_px).T)
        if len(lamps) and distances_px.min() <= 1.5 * LAMP_RADIUS:
            self._action, self._index = "lamp", int(lamps[distances_px.argmin()])
            self._offset_mm = places_mm[distances_px.argmin()] - self._pressed_mm
        elif self._robot is not None:
            self._action, self._index = "turn" if turning else "carry", self._robot
            self._pose: Floats = feed.snapshot().poses[self._robot].copy()
            self._offset_mm = self._pose[:2] - self._pressed_mm

    def move(self, at_px: Pixel) -> None:
        self._at_px = at_px
        self._is_drag |= math.dist(at_px, self._pressed_px) > _SLIP_PX
        if self._is_drag and self._action == "pan":
            self._picture.camera.pin(self._pressed_mm, at_px)
        self.hold()

    def hold(self) -> None:
        """Keep what is held under the pointer, although its motors run."""
        feed, pointer_mm = self._picture.feed, self._picture.camera.to_floor(self._at_px)
        if not self._is_drag or not isinstance(feed, Live):
            return
        if self._action == "lamp":
            feed.put_lamp(self._index, pointer_mm + self._offset_mm)
        elif self._action == "turn":
            x, y, (right, up) = *self._pose[:2], pointer_mm - self._pose[:2]
            self._put(feed, [(x, y, math.degrees(math.atan2(up, right)) % 360)])
        elif self._action == "carry":
            (x, y), (old_x, old_y, heading) = pointer_mm + self._offset_mm, self._pose
            # Where the pointer is beyond a wall, the robot slides along it, or else stays.
            places = (x, y), (x, old_y), (old_x, y), (old_x, old_y)
            self._put(feed, [(*place, heading) for place in places])

    def _put(self, feed: Live, poses: list[tuple[float, float, float]]) -> None:
        for pose in np.array(poses):
            if feed.put(self._index, pose):
                self._pose = pose
                return

    def release(self) -> None:
        if not self._is_drag:
            grid, module = self._picture.feed.scenario.kilogrid, None
            if grid and (index := grid.module_at(self._pressed_mm)) is not None:
                module = self._picture.feed.scenario.robot_count + index
            self._picture.selected = module if self._robot is None else self._robot
