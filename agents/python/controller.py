"""The base class of robot programs that are written in Python. docs/controllers.md explains it."""

import operator
import random
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ...firmware.intercepts import Call
from ...firmware.peripherals import LED, OCR2A, OCR2B, UDR0
from .cpu import VirtualCpu

DATA_BYTES = 9
_LONGEST_DELAY_MS = 65_535


def _whole(value: Any, highest: int, what: str) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        number = -1
    if not 0 <= number <= highest:
        raise ValueError(f"{what} must be a whole number from 0 to {highest}, not {value!r}")
    return number


@dataclass(frozen=True, init=False)
class Message:
    """A `type` from 0 to 255, and nine bytes of `data`. Missing bytes are 0; the CRC is added."""

    type: int
    data: bytes

    def __init__(self, type: int = 0, data: Iterable[int] = ()) -> None:
        if not isinstance(data, bytes):
            data = bytes(_whole(value, 255, "each byte of a message") for value in data)
        if len(data) > DATA_BYTES:
            raise ValueError(f"a message holds up to {DATA_BYTES} bytes, not {len(data)}")
        object.__setattr__(self, "type", _whole(type, 255, "a message's type"))
        object.__setattr__(self, "data", data.ljust(DATA_BYTES, b"\0"))


class _KilolibVariable:
    """One of kilolib's globals. It lives in the robot's RAM, where the engine uses it too."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, controller: "Controller | None", owner: type) -> int:
        if controller is None:
            return self  # type: ignore[return-value]
        return _cpu_of(controller).read_variable(self._name)

    def __set__(self, controller: "Controller", value: int) -> None:
        robot = _cpu_of(controller)
        robot.write_variable(self._name, _whole(value, robot.highest(self._name), self._name))


class _NotStarted:
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        raise RuntimeError("kilolib cannot be used before the robot starts; move this to setup()")


class Controller:
    """One robot's program. Override `setup`, `loop` and the message callbacks that you need.

    Class attributes are its variables: each robot gets its own copy, and a scenario can preset
    and record them by name.
    """

    _kilobot: VirtualCpu = _NotStarted()  # type: ignore[assignment]

    kilo_uid = _KilolibVariable()
    kilo_ticks = _KilolibVariable()
    kilo_tx_period = _KilolibVariable()
    kilo_turn_left = _KilolibVariable()
    kilo_turn_right = _KilolibVariable()
    kilo_straight_left = _KilolibVariable()
    kilo_straight_right = _KilolibVariable()

    # What the robot calls

    def setup(self) -> None:
        """Runs once, after the scenario's presets have been applied."""

    def loop(self) -> None:
        """Runs again and again: at once if it waited in `delay`, and otherwise at the next tick."""

    def kilo_message_rx(self, message: Message, strength: tuple[int, int]) -> None:
        """Interrupts with each `message` that arrives. `estimate_distance` takes its `strength`."""

    def kilo_message_tx(self) -> Message | None:
        """Interrupts when the robot may send. After None, it is asked again at the next tick."""
        return None

    def kilo_message_tx_success(self) -> None:
        """Interrupts when a message has been sent."""

    # What the program calls

    def delay(self, milliseconds: float) -> None:
        """Wait for some `milliseconds`, while the motors run and ticks and messages go on."""
        if not (1 <= milliseconds <= _LONGEST_DELAY_MS or milliseconds == 0):
            raise ValueError(
                f"delay takes milliseconds, from 1 to {_LONGEST_DELAY_MS}, not {milliseconds!r}"
            )
        self._kilobot.call(Call.DELAY, int(milliseconds))

    def set_motors(self, left: int, right: int) -> None:
        """Set the `left` and `right` motor, from 0 to 255.

        The calibrated `kilo_straight_*` and `kilo_turn_*` values suit.
        """
        self._kilobot.write_register(OCR2A, _whole(left, 255, "a motor value"))
        self._kilobot.write_register(OCR2B, _whole(right, 255, "a motor value"))

    def spinup_motors(self) -> None:
        """Run both motors at full power for 15 ms, as a real robot needs to start moving."""
        self._kilobot.call(Call.SPINUP_MOTORS)

    def set_color(self, red: int, green: int, blue: int) -> None:
        """Set the LED. `red`, `green` and `blue` are each from 0 to 3."""
        red, green, blue = (_whole(level, 3, "an LED level") for level in (red, green, blue))
        self._kilobot.write_register(LED, red | green << 2 | blue << 4)

    def get_ambientlight(self) -> int:
        """Return the light from 0 to 1023, or -1 while a message is arriving."""
        return self._kilobot.call(Call.GET_AMBIENTLIGHT)

    def get_voltage(self) -> int:
        """Return the battery's raw reading, or -1 while a message is arriving."""
        return self._kilobot.call(Call.GET_VOLTAGE)

    def get_temperature(self) -> int:
        """Return the raw temperature reading, or -1 while a message is arriving."""
        return self._kilobot.call(Call.GET_TEMPERATURE)

    def estimate_distance(self, strength: tuple[int, int]) -> int:
        """Return the millimetres between centres that a message's `strength` stands for."""
        return self._kilobot.estimate_distance(*strength)

    def rand_hard(self) -> int:
        """Return a random byte, different on each robot."""
        return self._kilobot.call(Call.RAND_HARD)

    def rand_soft(self) -> int:
        """Return kilolib's next pseudo-random byte: the same on all robots until `rand_seed`."""
        return self._kilobot.rand_soft()

    def rand_seed(self, seed: int) -> None:
        """Restart the sequence of `rand_soft` from a `seed` between 0 and 255."""
        self._kilobot.soft_state = _whole(seed, 255, "the seed")

    @property
    def random(self) -> random.Random:
        """This robot's own generator, which the scenario's seed decides."""
        return self._kilobot.random

    def print(self, *values: object, sep: str = " ", end: str = "\n") -> None:
        """Print `values` to the serial log, with `sep` and `end` as in Python's `print`.

        As on a robot, each character takes 0.26 ms.
        """
        for byte in (sep.join(map(str, values)) + end).encode():
            self._kilobot.write_register(UDR0, byte)


def attach(controller: Controller, cpu: VirtualCpu) -> None:
    """Give a controller its robot. The attribute is private, as subclasses own all other names."""
    controller._kilobot = cpu  # noqa: SLF001


def _cpu_of(controller: Controller) -> VirtualCpu:
    return controller._kilobot  # noqa: SLF001
