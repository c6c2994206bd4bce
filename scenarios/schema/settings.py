"""The top-level table of a scenario, and the checks that span several tables."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from ...errors import InputError, nearest_match
from . import limits
from .expect import Check, Expect, Expectation
from .fields import Integer, Interval, Table
from .geometry import ROBOT_DIAMETER_MM, Floats, Geometry
from .kilogrid import MODULE_MM, Kilogrid
from .measures import LED_COLORS, Consensus, Record, State
from .overhead import Overhead, addressable
from .program import Program
from .shapes import Arena, Obstacle, PushableObject, Region, Zone
from .swarm import Event, RobotGroup
from .sweep import Sweep
from .well_mixed import WellMixed
from .world import Clock, Infrared, Light, Motion, Physics, Sensors

_FIRST_PASS_S, _OBEYING_S, _LONGEST_SET_UP_S = 0.1, 0.5, 30


class Settings(Table):
    """Every setting of a run. docs/scenarios.md has the keys."""

    description: str = ""
    duration_s: Interval = 60.0
    seed: Annotated[Integer, Field(ge=0, le=limits.MAX_SEED)] = 1
    timing: Literal["auto", "exact", "fast"] = "auto"
    shortcuts: bool = True
    ideal: bool = False
    arena: Arena = Field(default_factory=Arena)
    obstacles: Annotated[tuple[Obstacle, ...], Field(max_length=limits.MAX_SHAPES)] = ()
    objects: Annotated[tuple[PushableObject, ...], Field(max_length=limits.MAX_SHAPES)] = ()
    zones: Annotated[tuple[Zone, ...], Field(max_length=limits.MAX_SHAPES)] = ()
    robots: tuple[RobotGroup, ...]
    kilogrid: Kilogrid | None = None
    motion: Motion = Field(default_factory=Motion)
    clock: Clock = Field(default_factory=Clock)
    infrared: Infrared = Field(default_factory=Infrared)
    light: Light = Field(default_factory=Light)
    sensors: Sensors = Field(default_factory=Sensors)
    overhead: Overhead = Field(default_factory=Overhead)
    events: tuple[Event, ...] = ()
    physics: Physics = Field(default_factory=Physics)
    record: Record = Field(default_factory=Record)
    states: dict[str, State] = Field(default_factory=dict)
    consensus: Consensus | None = None
    expect: Expect = Field(default_factory=Expect)
    check: Check = Field(default_factory=Check)
    well_mixed: WellMixed | None = None
    sweep: Sweep = Field(default_factory=dict)

    @property
    def robot_count(self) -> int:
        """All robots, with those that join later."""
        return sum(group.count for group in self.robots)

    @property
    def group_rows(self) -> list[range]:
        """Where each group of `robots` stands in arrays of all robots."""
        firsts = accumulate((group.count for group in self.robots), initial=0)
        return [range(first, end) for first, end in pairwise(firsts)]

    @property
    def uids(self) -> NDArray[np.intp]:
        """Of all robots, in order. Groups without their own take the lowest that are free."""
        uids = np.full(self.robot_count, -1, np.intp)
        for group, rows in zip(self.robots, self.group_rows, strict=True):
            if group.uids:
                uids[rows.start : rows.stop] = group.uids
        free = np.setdiff1d(np.arange(len(uids)), uids[uids >= 0], assume_unique=True)
        uids[uids < 0] = free[: np.count_nonzero(uids < 0)]
        return uids

    def rows_of(self, uids: ArrayLike) -> NDArray[np.intp]:
        """Return where the robots with these `uids` stand in arrays of all robots."""
        if not any(group.uids for group in self.robots):
            return np.asarray(uids, np.intp)
        order = (own := self.uids).argsort()
        return order[own[order].searchsorted(np.asarray(uids))]

    @property
    def programs(self) -> dict[str, Program]:
        """Each group of robots, and then the Kilogrid's modules, by key."""
        groups: dict[str, Program] = {f"robots.{i}": group for i, group in enumerate(self.robots)}
        return groups | ({"kilogrid": self.kilogrid} if self.kilogrid else {})

    @property
    def program_rows(self) -> list[range]:
        """`group_rows`, and then those of the modules."""
        first, grid = self.robot_count, self.kilogrid
        return self.group_rows + ([range(first, first + grid.count)] if grid else [])

    def geometry_of(self, region: Region | str) -> Geometry:
        """Return the outline of a `region`, or of the zone with that name."""
        if not isinstance(region, str) and region.zone is None:
            return region.geometry
        name = region if isinstance(region, str) else region.zone
        return next(zone.geometry for zone in self.zones if zone.name == name)

    def zones_at(self, xy_mm: Floats) -> NDArray[np.intp]:
        """Number the zone under each point of `xy_mm` from 1, or 0. Later zones lie on top."""
        numbers = np.zeros(len(xy_mm), np.intp)
        for number, zone in enumerate(self.zones, start=1):
            numbers[zone.geometry.contains(xy_mm)] = number
        return numbers

    @property
    def counted_states(self) -> dict[str, State]:
        """`states`, or one state for each LED colour if the scenario names none."""
        return self.states or {name: State(led=(name,)) for name in LED_COLORS}

    @property
    def option_zealots(self) -> list[int]:
        """For each of `consensus.states`: as in `[well_mixed]`, or else split evenly."""
        if not self.consensus:
            return []
        options, given = self.consensus.states, self.well_mixed and self.well_mixed.zealots
        if isinstance(given, dict):
            return [given.get(option, 0) for option in options]
        if given and len(given) == len(options):
            return list(given)
        each, left = divmod(self.consensus.zealots, len(options))
        return [each + (index < left) for index in range(len(options))]

    @property
    def set_up_s(self) -> float:
        """When robots have started, and have heard the broadcasts that open the experiment."""
        early_s = min(self.duration_s / 10, _LONGEST_SET_UP_S)
        ends_s = [
            end_s + _OBEYING_S
            for one in self.overhead.broadcasts
            for end_s in (one.at_s, one.at_s + (one.repeat - 1) * one.every_s)
            if end_s < early_s
        ]
        return max([(0 if self.ideal else self.clock.start_spread_s) + _FIRST_PASS_S, *ends_s])

    def event_rows(self, event: Event) -> Sequence[int]:
        """The robots that an `event` selects, in the order of its poses; a region narrows these."""
        if event.group is not None:
            return self.group_rows[[group.name for group in self.robots].index(event.group)]
        return range(self.robot_count) if event.uids is None else self.rows_of(event.uids).tolist()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kilogrid and "arena" not in self.model_fields_set:
            # It is not marked as given, so that it follows a change of the grid.
            width_mm, height_mm = (MODULE_MM * side for side in self.kilogrid.modules)
            vars(self)["arena"] = Arena(size_mm=(width_mm, height_mm))
        vars(self)["motion"] = self.motion.with_defaults(ideal=self.ideal)
        self._check_sizes()
        self._check_uids()
        self._check_zones()
        self._check_names()
        self._check_engine()
        self._check_states()
        for index, event in enumerate(self.events):
            self._check_event(event, f"events.{index}")
        return self

    def _check_sizes(self) -> None:
        count = self.robot_count
        if count == 0:
            fix = "Add a [[robots]] table with a count of at least 1."
            raise InputError("there are no robots", key="robots", fix=fix)
        if count > limits.MAX_ROBOTS:
            cause = f"{count:,} robots are more than the limit of {limits.MAX_ROBOTS:,}"
            raise InputError(cause, key="robots")
        if self.duration_s / self.record.every_s > limits.MAX_SAMPLES:
            cause = f"gives more than the limit of {limits.MAX_SAMPLES:,} samples"
            raise InputError(cause, key="record.every_s", fix="Record less often.")

    def _check_uids(self) -> None:
        seen: set[int] = set()
        for index, group in enumerate(self.robots):
            for uid in group.uids or ():
                if uid in seen:
                    raise InputError(f"two robots have the uid {uid}", key=f"robots.{index}.uids")
                seen.add(uid)
        overhead = self.overhead
        layouts = {"ark": overhead.ark and overhead.ark.layout}
        for name, layout in (layouts | {"sensor": overhead.sensor and overhead.layout}).items():
            if layout and (needed := self.uids.max() + 1) > addressable(layout):
                raise InputError(
                    f"ARK can address {addressable(layout):,} robots, not {needed:,}",
                    key=f"overhead.{name}",
                    fix=(
                        "Use fewer robots or a layout with a wider id, or remove the table "
                        f"(--set overhead.{name}=none)."
                    ),
                )

    def _check_zones(self) -> None:
        users: dict[str, Region | State | Expectation | None] = {
            **{f"robots.{i}.region": group.region for i, group in enumerate(self.robots)},
            **{f"events.{i}.region": event.region for i, event in enumerate(self.events)},
            **{f"states.{name}.zone": state for name, state in self.states.items()},
            **{f"expect.that.{i}.zone": that for i, that in enumerate(self.expect.that)},
        }
        names = [zone.name for zone in self.zones]
        for key, user in users.items():
            if user and user.zone is not None and user.zone not in names:
                fix = nearest_match(user.zone, names) or "Add a [[zones]] table with that name."
                raise InputError(f"no zone is named '{user.zone}'", key=key, fix=fix)
        overhead = self.overhead
        if overhead.sensor:
            self._check_zones_fit(dict(overhead.layout), "type", "overhead.sensor")
        if overhead.ark and "zone" in dict(overhead.ark.layout):
            self._check_zones_fit(dict(overhead.ark.layout), "zone", "overhead.ark.layout")

    def _check_zones_fit(self, bits: dict[str, int], field: str, key: str) -> None:
        if not 0 < len(self.zones) < 2 ** bits[field]:
            cause = f"needs from 1 to {2 ** bits[field] - 1} [[zones]], not {len(self.zones)}"
            raise InputError(cause, key=key)
        for index, zone in enumerate(self.zones):
            if "data" in bits and zone.value > 2 ** bits["data"] - 1:
                cause = f"{zone.value:g} does not fit in the {bits['data']} bits of a slot's data"
                raise InputError(cause, key=f"zones.{index}.value")

    def _check_names(self) -> None:
        for key in ("robots", "objects", "zones"):
            seen = set()
            for index, table in enumerate(getattr(self, key)):
                if table.name and table.name in seen:
                    raise InputError(f"'{table.name}' is used twice", key=f"{key}.{index}.name")
                seen.add(table.name)

    def _check_engine(self) -> None:
        if self.objects and self.physics.engine == "discs":
            cause = '"discs" cannot move objects'
            raise InputError(cause, key="physics.engine", fix='Use "auto" or "pymunk".')
        if not self.arena.wrap:
            return
        if self.kilogrid:
            raise InputError("a Kilogrid does not wrap around", key="arena.wrap")
        if self.objects or self.physics.engine == "pymunk":
            cause = "Pymunk, which moves objects, needs an arena with walls"
            raise InputError(cause, key="arena.wrap", fix="Remove wrap, or do without Pymunk.")
        least_mm = 3 * max(self.infrared.range_mm, ROBOT_DIAMETER_MM)
        if self.arena.size_mm and min(self.arena.size_mm) < least_mm:
            raise InputError(
                "is too small to wrap around: robots would hear each other from both sides",
                key="arena.size_mm",
                fix=f"Make each side at least 3 infrared ranges ({least_mm:g} mm).",
            )

    def _check_states(self) -> None:
        for name in self.states:
            if name == "time_s" or not name.strip():
                raise InputError(f"'{name}' cannot name a state", key="states")
        known = self.states or LED_COLORS
        if self.well_mixed:
            self.well_mixed.check_states(known)
        if not self.consensus:
            return
        for name in self.consensus.states:
            if name not in known:
                fix = nearest_match(name, known)
                raise InputError(f"no state is named '{name}'", key="consensus.states", fix=fix)
        if len(set(self.consensus.states)) < len(self.consensus.states):
            raise InputError(
                "needs two different states or more, each once", key="consensus.states"
            )
        if self.consensus.zealots >= self.robot_count:
            raise InputError(
                f"leaves none of the {self.robot_count:,} robots free to agree",
                key="consensus.zealots",
                fix="Use fewer zealots or more robots.",
            )

    def _check_event(self, event: Event, key: str) -> None:
        names = [group.name for group in self.robots if group.name]
        if event.group is not None and event.group not in names:
            fix = nearest_match(event.group, names) or "Give a [[robots]] table that name."
            raise InputError(f"no group is named '{event.group}'", key=f"{key}.group", fix=fix)
        if event.uids and len(unknown := np.setdiff1d(event.uids, self.uids)):
            fix = f"The uids run from {self.uids.min()} to {self.uids.max()}."
            raise InputError(f"there is no robot {unknown[-1]}", key=f"{key}.uids", fix=fix)
        selected = len(self.event_rows(event))
        if event.poses is not None and len(event.poses) != selected:
            raise InputError(
                f"the number of poses is {len(event.poses)}, but of selected robots {selected}",
                key=f"{key}.poses",
                fix="Give one pose for each robot that uids or group selects.",
            )
