"""The top-level table of a scenario, and the checks that span several tables."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...errors import InputError, nearest_match
from . import limits
from .expect import Check, Expect
from .fields import Integer, Interval, Table
from .geometry import ROBOT_DIAMETER_MM
from .measures import LED_COLORS, Consensus, Record, State
from .overhead import Overhead
from .shapes import Arena, PushableObject, Shape
from .swarm import Event, RobotGroup
from .sweep import Sweep
from .well_mixed import WellMixed
from .world import Clock, Infrared, Light, Motion, Physics, Sensors


class Settings(Table):
    """Every setting of a run. docs/scenarios.md has the keys."""

    description: str = ""
    duration_s: Interval = 60.0
    seed: Annotated[Integer, Field(ge=0, le=limits.MAX_SEED)] = 1
    timing: Literal["auto", "exact", "fast"] = "auto"
    shortcuts: bool = True
    ideal: bool = False
    arena: Arena = Field(default_factory=Arena)
    obstacles: Annotated[tuple[Shape, ...], Field(max_length=limits.MAX_SHAPES)] = ()
    objects: Annotated[tuple[PushableObject, ...], Field(max_length=limits.MAX_SHAPES)] = ()
    robots: tuple[RobotGroup, ...]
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
    def group_uids(self) -> list[range]:
        """The uids of each group in `robots`."""
        firsts = accumulate((group.count for group in self.robots), initial=0)
        return [range(first, end) for first, end in pairwise(firsts)]

    @property
    def counted_states(self) -> dict[str, State]:
        """`states`, or one state for each LED colour if the scenario names none."""
        return self.states or {name: State(led=(name,)) for name in LED_COLORS}

    def event_uids(self, event: Event) -> Sequence[int]:
        """The robots that an event selects, in the order of its poses; a region narrows these."""
        if event.group is not None:
            return self.group_uids[[group.name for group in self.robots].index(event.group)]
        return range(self.robot_count) if event.uids is None else event.uids

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_sizes()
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
        if self.overhead.ark and count > limits.MAX_ARK_ROBOTS:
            raise InputError(
                f"ARK can address {limits.MAX_ARK_ROBOTS} robots, not {count:,}",
                key="overhead.ark",
                fix="Use fewer robots, or remove the table (--set overhead.ark=none).",
            )
        if self.duration_s / self.record.every_s > limits.MAX_SAMPLES:
            cause = f"gives more than the limit of {limits.MAX_SAMPLES:,} samples"
            raise InputError(cause, key="record.every_s", fix="Record less often.")

    def _check_names(self) -> None:
        for key in ("robots", "objects"):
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
        if not self.consensus:
            return
        known = self.states or LED_COLORS
        for name in self.consensus.states:
            if name not in known:
                fix = nearest_match(name, known)
                raise InputError(f"no state is named '{name}'", key="consensus.states", fix=fix)
        if len(set(self.consensus.states)) < 2:
            raise InputError("needs two different states", key="consensus.states")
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
        if event.uids and max(event.uids) >= self.robot_count:
            fix = f"The uids run from 0 to {self.robot_count - 1}."
            raise InputError(f"there is no robot {max(event.uids)}", key=f"{key}.uids", fix=fix)
        selected = len(self.event_uids(event))
        if event.poses is not None and len(event.poses) != selected:
            raise InputError(
                f"the number of poses is {len(event.poses)}, but of selected robots {selected}",
                key=f"{key}.poses",
                fix="Give one pose for each robot that uids or group selects.",
            )
