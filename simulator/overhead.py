"""The overhead controller: broadcasts, the ARK services, and a user's function."""

import copy
import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..agents.individuality import random_stream
from ..agents.python.controller import DATA_BYTES, Message
from ..errors import Warn
from ..scenarios import Scenario
from ..scenarios.schema.overhead import Ark, Broadcast, ZoneSensor
from .core.model import OVERHEAD_SLOTS, Floats, State
from .slots import SlotPacker
from .user_code import call_user, load_object

_ARK_SILENCE, _ARK_SPEAK = 5, 6
_ARK_POSITION = 1  # as a slot's kind
_LONG_WAIT_S = 10.0

_Action = tuple[float, Callable[[], None]]


class Camera(Protocol):
    """What can be seen of all robots and objects from above."""

    @property
    def poses(self) -> Floats: ...

    @property
    def leds(self) -> NDArray[np.uint8]: ...

    @property
    def object_poses(self) -> Floats: ...


@dataclass(frozen=True)
class OverheadView:
    """What `overhead.function` gets: the camera's view, and the link to all robots."""

    time_s: float
    uids: NDArray[np.intp]
    """Of the robots that are present. The rows of `poses` and `leds` follow them."""
    poses: Floats
    leds: NDArray[np.uint8]
    object_poses: Floats
    rng: np.random.Generator
    memory: dict[str, Any]
    """For the function to keep things in from call to call. Each run starts with an empty one."""
    parameters: dict[str, Any]
    """The scenario's `overhead.parameters`."""
    _controller: "OverheadController"

    @property
    def zones(self) -> NDArray[np.str_]:
        """The name of the zone that each robot is in, or ""."""
        return self._controller.zone_names(self.poses)

    def send_to(
        self, uid: int, type: int | None = None, data: int | None = None, **fields: int
    ) -> None:
        """Queue a slot for one robot. Another `overhead.layout` takes its fields by name."""
        given = {"id": uid, "type": type, "data": data, **fields}
        self._controller.add_slot({name: v for name, v in given.items() if v is not None})

    def send(self, type: int, data: Iterable[int] = ()) -> None:
        """Queue a message of up to nine bytes. It goes out when the link is free."""
        message = Message(type, data)
        self._controller.send_slots(self.time_s)
        self._controller.send(self.time_s, (message.type, message.data))

    @property
    def queued(self) -> int:
        """How many messages are waiting for the link."""
        return self._controller.queued


class OverheadController:
    """Each source of messages is a generator that yields what it does next, and when."""

    def __init__(self, scenario: Scenario, camera: Camera, state: State, warn: Warn) -> None:
        self._scenario, self._camera, self._state, self._warn = scenario, camera, state, warn
        settings = scenario.overhead
        self._gap_s = 1 / settings.messages_per_s
        self._free_s = 0.0
        # The controller repeats a message until the link's next command.
        self._copies = max(int(self._gap_s / (settings.repeat_s or math.inf) + 1e-9), 1)
        self._uids, self._packer = scenario.uids, SlotPacker(settings.layout)
        self._slots: list[int] = []
        sources = [self._repeat(broadcast) for broadcast in settings.broadcasts]
        if settings.ark:
            sources.append(self._serve_positions(settings.ark))
        if settings.sensor:
            sources.append(self._sense_zones(settings.sensor))
        if settings.function is not None:
            function = load_object(settings.function, scenario, "overhead.function")
            sources.append(self._call(function, settings.every_s))
        self._sources = [(next(source), source) for source in sources]
        self._due = [(action[0], order) for order, (action, _) in enumerate(self._sources)]
        heapq.heapify(self._due)
        end_s = scenario.duration_s
        for index, broadcast in enumerate(settings.broadcasts):
            if broadcast.at_s >= end_s:
                warn(
                    f"overhead.broadcasts.{index} is never sent: {broadcast.at_s:g} s is not "
                    f"before the run's end at {end_s:g} s"
                )

    @property
    def next_action_s(self) -> float:
        return self._due[0][0] if self._due else math.inf

    @property
    def queued(self) -> int:
        world, unpacked = self._state.world, -(-len(self._slots) // self._packer.per_message)
        return int(world["broadcasts_queued"] - world["broadcasts_sent"]) + unpacked

    def zone_names(self, poses: Floats) -> NDArray[np.str_]:
        names = np.array(["", *(zone.name for zone in self._scenario.zones)])
        return names[self._scenario.zones_at(poses[:, :2])]

    def add_slot(self, fields: dict[str, Any]) -> None:
        self._slots.append(self._packer.checked(fields))

    def send_slots(self, time_s: float) -> None:
        slots, self._slots = self._slots, []
        self.send(time_s, *self._packer.messages(slots))

    def act_before(self, end_s: float) -> None:
        while self.next_action_s < end_s:
            order = self._due[0][1]
            (_, act), source = self._sources[order]
            act()  # outside the generator, which an exception would end for good
            action = next(source, (math.inf, act))
            self._sources[order] = action, source
            heapq.heapreplace(self._due, (action[0], order))

    def send(self, time_s: float, *messages: tuple[int, bytes]) -> None:
        """Queue (type, data) pairs. One call for many saves reading the engine's counters."""
        world, slots = self._state.world, self._state.broadcasts
        first = int(world["broadcasts_queued"])
        kept = messages[: OVERHEAD_SLOTS - self.queued]
        if len(kept) < len(messages):
            self._warn(
                f"The overhead link carries {1 / self._gap_s:g} messages per second, and "
                f"{OVERHEAD_SLOTS:,} are waiting. Further ones are dropped; send fewer."
            )
        sent_s = time_s
        for place, (message_type, data) in enumerate(kept, first):
            sent_s = max(time_s, self._free_s)
            self._free_s = sent_s + self._gap_s
            head = int.from_bytes(data[:8].ljust(8, b"\0"), "little", signed=True)
            tail = message_type << 8 | (data[8] if len(data) == DATA_BYTES else 0)
            slots[place % OVERHEAD_SLOTS] = sent_s, head, tail, self._copies
        world["broadcasts_queued"] = first + len(kept)
        if sent_s - time_s > max(_LONG_WAIT_S, self._gap_s):
            self._warn(
                f"The overhead link carries {1 / self._gap_s:g} messages per second, so some "
                f"arrive over {_LONG_WAIT_S:g} s late. Send fewer."
            )

    def _repeat(self, broadcast: Broadcast) -> Iterator[_Action]:
        for index in range(broadcast.repeat):
            time_s = broadcast.at_s + index * broadcast.every_s
            yield time_s, partial(self.send, time_s, (broadcast.type, bytes(broadcast.data)))

    def _serve_positions(self, ark: Ark) -> Iterator[_Action]:
        time_s, packer = ark.start_s, SlotPacker(ark.layout)
        for half in itertools.cycle((0, 1)):
            yield time_s, partial(self._send_positions, time_s, half, packer, ark.cells)
            # A link too slow for `every_s` still leaves the robots half of the time to speak.
            time_s += max(ark.every_s / 2, 2 * (self._free_s - time_s))

    def _send_positions(self, time_s: float, half: int, packer: SlotPacker, cells: int) -> None:
        """Silence the robots, tell half of them where they are, and let them speak again."""
        present = np.flatnonzero(self._state.present)
        middle = (len(present) + 1) // 2
        rows = present[middle:] if half else present[:middle]
        poses, (low, high) = self._camera.poses[rows], self._scenario.arena.geometry.bounds
        x, y = ((poses[:, :2] - low) / (high - low) * cells).astype(int).clip(0, cells - 1).T
        headings = 2 ** packer.widths.get("heading", 0)
        fields = {"id": self._uids[rows], "x": x, "y": y, "kind": np.full(len(x), _ARK_POSITION)}
        fields["heading"] = np.rint(poses[:, 2] * (headings / 360)).astype(int) % headings
        if "zone" in packer.widths:
            fields["zone"] = self._scenario.zones_at(poses[:, :2])
        slots = packer.pack({name: values.astype(object) for name, values in fields.items()})
        self.send(time_s, (_ARK_SILENCE, b""), *packer.messages(slots), (_ARK_SPEAK, b""))

    def _sense_zones(self, sensor: ZoneSensor) -> Iterator[_Action]:
        """Tell the robots in turn. A slot is filled as it is sent, so that it is never stale."""
        scenario, rng = self._scenario, random_stream(self._scenario.seed, "zones")
        values = np.array([0, *(zone.value for zone in scenario.zones)])
        noise_sd, most = (
            sensor.noise_sd * (not scenario.ideal),
            2 ** self._packer.widths["data"] - 1,
        )
        waiting = np.zeros(len(self._uids), bool)

        def tell(time_s: float) -> None:
            rows = np.flatnonzero(waiting & self._state.present)
            zones = scenario.zones_at(self._state.xy_mm[rows])
            chosen = np.flatnonzero((zones > 0) | sensor.outside)
            waiting[:] = False
            waiting[rows[chosen[self._packer.per_message :]]] = True
            for index in chosen[: self._packer.per_message]:
                zone = zones[index]
                value = min(max(round(values[zone] + rng.normal(0, noise_sd)), 0), most) * bool(
                    zone
                )
                self.add_slot({"id": self._uids[rows[index]], "type": zone, "data": value})
            self.send_slots(time_s)

        time_s = sensor.start_s
        while True:
            waiting[:], next_round_s = True, time_s + sensor.every_s
            while waiting.any():
                yield time_s, partial(tell, time_s)
                time_s = max(time_s, self._free_s)
            time_s = max(time_s, next_round_s)

    def _call(self, function: Callable[[OverheadView], Any], every_s: float) -> Iterator[_Action]:
        camera, memory = self._camera, dict[str, Any]()
        parameters = copy.deepcopy(self._scenario.overhead.parameters)
        rng = random_stream(self._scenario.seed, "overhead")

        def look(time_s: float) -> None:
            rows = np.flatnonzero(self._state.present)
            seen = self._uids[rows], camera.poses[rows], camera.leds[rows], camera.object_poses
            view = OverheadView(time_s, *seen, rng, memory, parameters, self)
            call_user(function, view, what=f"overhead.function at {time_s:g} s")
            if self._slots:
                self.send_slots(time_s)

        for index in itertools.count():
            time_s = round(index * every_s, 9)
            yield time_s, partial(look, time_s)
