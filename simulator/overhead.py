"""The overhead controller: timed broadcasts, the ARK position service and a user's function."""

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
from ..scenarios.schema.overhead import Ark, Broadcast
from .core.model import OVERHEAD_SLOTS, Floats, State
from .user_code import call_user, load_object

_ARK_POSITIONS, _ARK_SILENCE, _ARK_SPEAK = 0, 5, 6
_ARK_HEADINGS = 16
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
    _controller: "OverheadController"

    def send(self, type: int, data: Iterable[int] = ()) -> None:
        """Queue a message of up to nine bytes. It goes out when the link is free."""
        message = Message(type, data)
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
        sources = [self._repeat(broadcast) for broadcast in settings.broadcasts]
        if settings.ark:
            sources.append(self._serve_positions(settings.ark))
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
        return int(self._state.world["broadcasts_queued"] - self._state.world["broadcasts_sent"])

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
            slots[place % OVERHEAD_SLOTS] = sent_s, head, tail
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
        time_s, bounds = ark.start_s, self._scenario.arena.geometry.bounds
        for half in itertools.cycle((0, 1)):
            yield time_s, partial(self._send_positions, time_s, half, bounds, ark.cells)
            # A link too slow for `every_s` still leaves the robots half of the time to speak.
            time_s += max(ark.every_s / 2, 2 * (self._free_s - time_s))

    def _send_positions(self, time_s: float, half: int, bounds: Floats, cells: int) -> None:
        """Silence the robots, tell half of them where they are, and let them speak again."""
        present = np.flatnonzero(self._state.present)
        middle = (len(present) + 1) // 2
        uids = present[middle:] if half else present[:middle]
        slots = position_slots(uids, self._camera.poses[uids], bounds, cells)
        starts = range(0, len(slots), DATA_BYTES)
        positions = ((_ARK_POSITIONS, slots[start : start + DATA_BYTES]) for start in starts)
        self.send(time_s, (_ARK_SILENCE, b""), *positions, (_ARK_SPEAK, b""))

    def _call(self, function: Callable[[OverheadView], Any], every_s: float) -> Iterator[_Action]:
        camera, memory = self._camera, dict[str, Any]()
        rng = random_stream(self._scenario.seed, "overhead")

        def look(time_s: float) -> None:
            uids = np.flatnonzero(self._state.present)
            poses, leds = camera.poses[uids], camera.leds[uids]
            view = OverheadView(time_s, uids, poses, leds, camera.object_poses, rng, memory, self)
            call_user(function, view, what=f"overhead.function at {time_s:g} s")

        for index in itertools.count():
            time_s = round(index * every_s, 9)
            yield time_s, partial(look, time_s)


def position_slots(uids: NDArray[np.intp], poses: Floats, bounds: Floats, cells: int) -> bytes:
    """Encode three bytes per robot: its uid, then from the top bit down 01, x, y and heading."""
    fractions = (poses[:, :2] - bounds[0]) / (bounds[1] - bounds[0])
    column, row = (fractions * cells).astype(int).clip(0, cells - 1).T
    heading = np.rint(poses[:, 2] * (_ARK_HEADINGS / 360)).astype(int) % _ARK_HEADINGS
    fields = 1 << 14 | column << 9 | row << 4 | heading
    return np.column_stack([uids, fields >> 8, fields & 255]).astype(np.uint8).tobytes()
