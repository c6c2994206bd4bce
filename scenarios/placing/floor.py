"""Where a robot can stand: inside the walls, and clear of obstacles, objects and other robots."""

from collections.abc import Iterator
from itertools import product
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..schema.geometry import ROBOT_RADIUS_MM, Floats, Geometry, Mask
from ..schema.settings import Settings

# Robots that touch exactly must not count as overlapping through rounding.
ROUNDING_MM = 1e-6


class Floor:
    """The fixed scene at the start of a run."""

    def __init__(self, scenario: Settings, with_objects: bool = True) -> None:
        self.arena = scenario.arena.geometry
        self.period = np.array(scenario.arena.size_mm) if scenario.arena.wrap else None
        self.solids = {
            f"{key}.{index}": shape.geometry
            for key in (("obstacles", "objects") if with_objects else ("obstacles",))
            for index, shape in enumerate(getattr(scenario, key))
        }

    def obstructions(self, points: Floats, slack_mm: float) -> Iterator[tuple[str, Mask]]:
        """Yield "arena" and each solid's key, with the robots that it rules out."""
        clearance = ROBOT_RADIUS_MM - slack_mm
        margin = clearance if self.period is None else 0.0
        yield "arena", self.arena.signed_distance(points) > -margin
        for key, solid in self.solids.items():
            yield key, self._touch(points, solid, clearance)

    def is_clear(self, points: Floats) -> Mask:
        clear = np.ones(len(points), bool)
        for _, ruled_out in self.obstructions(points, ROUNDING_MM):
            clear &= ~ruled_out
        return clear

    def _touch(self, points: Floats, solid: Geometry, clearance: float) -> Mask:
        low, high = solid.bounds
        middle = (low + high) / 2
        offsets = self._shortest(points - middle)
        near: Mask = np.asarray((abs(offsets) < high - middle + clearance).all(axis=1))
        if near.any():
            near[near] = solid.signed_distance(middle + offsets[near]) < clearance
        return near

    def _shortest(self, offsets: Floats) -> Floats:
        if self.period is None:
            return offsets
        return np.asarray(offsets - self.period * np.round(offsets / self.period))

    def neighbours(
        self,
        points: Floats,
        others: Floats,
        distance: float,
        among: Literal["all", "earlier", "other"] = "all",
    ) -> NDArray[np.intp]:
        """For each point, the index of one of `others` nearer than `distance`, or else -1.

        `among` can limit that index to those below, or other than, the point's own.
        """
        found = np.full(len(points), -1)
        if not len(points) or not len(others):
            return found
        for seekers, slots, ends, order in self._cell_ranges(points, others, distance):
            going = (slots < ends) & (found[seekers] < 0)
            while going.any():
                seekers, slots, ends = seekers[going], slots[going], ends[going]
                partners = order[slots]
                x, y = self._shortest(points[seekers] - others[partners]).T
                close = x * x + y * y < (distance - ROUNDING_MM) ** 2
                slots = slots + 1
                going = slots < ends
                if among == "earlier":
                    close &= partners < seekers
                    going &= partners < seekers
                elif among == "other":
                    close &= partners != seekers
                found[seekers[close]] = partners[close]
                going &= ~close
        return found

    def _cell_ranges(
        self, points: Floats, others: Floats, distance: float
    ) -> Iterator[tuple[NDArray[np.intp], ...]]:
        """For each of the nine cells around the points, yield where `others` has that cell."""
        low, high = self.arena.bounds
        cells = np.maximum((high - low) // distance, 1).astype(np.intp)

        def locate(positions: Floats) -> tuple[NDArray[np.intp], ...]:
            column, row = (((positions - low) * (cells / (high - low))).astype(np.intp) % cells).T
            order = np.argsort(column * cells[1] + row, kind="stable")
            return order, column[order], row[order]

        seekers, column, row = locate(points)
        order, other_column, other_row = (
            (seekers, column, row) if others is points else locate(others)
        )
        keys = other_column * cells[1] + other_row
        for right, up in product((0, -1, 1), repeat=2):
            wanted = (column + right) % cells[0] * cells[1] + (row + up) % cells[1]
            yield seekers, keys.searchsorted(wanted), keys.searchsorted(wanted, "right"), order
