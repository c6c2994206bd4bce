"""A Python controller class as the program of a group of robots."""

import inspect
import threading
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, KilotwinError
from ...firmware.avr.bridge import Hook
from ...firmware.avr.state import CPU, PROGRAM, offset
from ...firmware.chip import RAM_END
from ...firmware.intercepts import Call
from ...support.tracebacks import describe_exception
from ..program import Rows
from ..robot import ROBOT, SYMBOLS, Robot, Timing
from . import attributes
from .controller import Controller
from .cpu import ADDRESSES, VirtualCpu
from .runner import ControllerRunner, Entry
from .watchdog import Watchdog

_HOOKS = ("setup", "loop", "kilo_message_rx", "kilo_message_tx", "kilo_message_tx_success")
_UNUSED_ADDRESS = RAM_END // 2
_SYMBOLS = ADDRESSES | {
    "message_tx_dummy": Entry.NOTHING,
    "message_tx_success_dummy": Entry.NOTHING,
    "rand": Entry.RAND,
    "reset": Entry.RESET,
}


def check_controller(kind: Any) -> type[Controller]:
    """Refuse the mistakes that would otherwise leave a robot silently idle, deaf or mute."""
    if not (inspect.isclass(kind) and issubclass(kind, Controller)):
        name = getattr(kind, "__name__", kind)
        raise InputError(f"{name} is not a subclass of kilotwin.Controller")
    for name in _HOOKS:
        _check_hook(kind, name)
    for name, inherited in vars(Controller).items():
        own = inspect.getattr_static(kind, name)
        if not name.startswith("_") and own is not inherited and not inspect.isfunction(own):
            fix = f"Assign self.{name} in setup()." if name.startswith("kilo_") else "Rename it."
            raise InputError(f"{kind.__name__}.{name} hides kilolib's {name}", fix=fix)
    for name, method in inspect.getmembers_static(kind, inspect.isfunction):
        used = [method.__globals__.get(word) for word in method.__code__.co_names]
        if "sleep" in method.__code__.co_names and any(u is time or u is time.sleep for u in used):
            cause = f"{kind.__name__}.{name} calls time.sleep, in which no robot time passes"
            raise InputError(cause, fix="Wait with self.delay(milliseconds).")
    return kind


def _check_hook(kind: type[Controller], name: str) -> None:
    hook, short_name = getattr(kind, name), name.removeprefix("kilo_")
    if inspect.isgeneratorfunction(hook) or inspect.iscoroutinefunction(hook):
        fix = "Remove `yield` or `async`: a plain self.delay(100) waits."
        raise InputError(f"{kind.__name__}.{name} must be an ordinary method", fix=fix)
    is_inherited = hook is getattr(Controller, name)
    if is_inherited and short_name != name and callable(getattr(kind, short_name, None)):
        cause = f"{kind.__name__}.{short_name} would never be called"
        raise InputError(cause, fix=f"Name it {name}.")


class PythonProgram:
    """Runs a controller per robot. The first exception in any of them stops them all."""

    def __init__(self, kind: Any) -> None:
        self._kind = check_controller(kind)
        self.watchdog = Watchdog()
        self.error: BaseException | None = None
        self._thread: int | None = None
        self._exact_timing = False
        self._paths: dict[str, attributes.Path] = {}
        self._record = np.zeros(1, PROGRAM)
        self._hook = Hook(self._record, self._run)
        self._record["code"] = self._hook.code_address
        try:
            # Names are checked against this one, so that no robot's own state decides.
            self._specimen = self._detached_controller()
        except Exception as error:
            cause = f"{kind.__name__}() raised {describe_exception(error)}"
            raise InputError(cause) from error

    def install(self, robots: np.ndarray) -> None:
        robots["cpu"]["program"] = self._record.ctypes.data
        robots["cpu"]["lowest_sp"] = RAM_END - 1
        for name in SYMBOLS:
            robots[name] = _SYMBOLS.get(name, _UNUSED_ADDRESS)
        self._bytes, self._address = robots.view(np.uint8).data, robots.ctypes.data
        self._exact_timing = bool((robots["timing"] == Timing.EXACT).any())
        # Nothing tells whether a controller has settled, so "auto" would hold back every one.
        if not self._exact_timing:
            robots["timing"], robots["spaces_messages"] = Timing.FAST, False
        self._seeds = robots["random_state"].tolist()
        self._runners = [self._runner_of(row) for row in range(len(robots))]

    def _runner_of(self, row: int) -> ControllerRunner:
        start = row * ROBOT.itemsize + offset(ROBOT, "cpu")
        self._seeds[row] += 1
        return self._new_runner(self._bytes[start : start + CPU.itemsize], self._seeds[row])

    def _detached_controller(self) -> Controller:
        return self._new_runner(memoryview(bytearray(CPU.itemsize)), seed=0).controller

    def _new_runner(self, cpu: memoryview, seed: int) -> ControllerRunner:
        controller = attributes.new_controller(self._kind)
        return ControllerRunner(controller, VirtualCpu(cpu, seed), exact_timing=self._exact_timing)

    def _run(self, cpu_address: int, cycles: int) -> int:
        """Be the native code of a robot. No exception may leave, as the engine cannot pass it."""
        row, watchdog = (cpu_address - self._address) // ROBOT.itemsize, self.watchdog
        if self.error is not None:
            return self._runners[row].idle()
        try:
            watchdog.turns, watchdog.is_in_turn = watchdog.turns + 1, True
            if self._runners[row].was_reset:
                self._runners[row] = self._runner_of(row)
            return self._runners[row].run()
        except BaseException as error:
            self.error = error
            return Call.ABORT
        finally:
            watchdog.is_in_turn = False

    def check_thread(self) -> None:
        """A controller that is waiting can only be resumed by the thread that began it."""
        self._thread = self._thread or threading.get_ident()
        if self._thread != threading.get_ident():
            raise KilotwinError(
                "A simulation with Python controllers must always be advanced by the same thread."
            )

    def runner(self, row: int) -> ControllerRunner:
        return self._runners[row]

    def _path(self, name: str) -> attributes.Path:
        if name not in self._paths:
            self._paths[name] = attributes.find(self._specimen, name)
        return self._paths[name]

    def read(self, name: str) -> NDArray[Any]:
        """Always floats, since a Python variable that starts as 0 may later be 0.5."""
        path = self._path(name)
        return np.array(
            [attributes.read_number(one.controller, path, name) for one in self._runners]
        )

    def write(self, values: Mapping[str, Any], rows: Rows) -> None:
        """With no rows this is a trial, which raises the same errors."""
        chosen = [self._runners[row].controller for row in np.arange(len(self._runners))[rows]]
        for name, value in values.items():
            path = self._path(name)
            for controller in chosen or [self._detached_controller()]:
                try:
                    attributes.write(controller, path, value)
                except (AttributeError, LookupError, TypeError, ValueError) as error:
                    raise InputError(f"it cannot be set ({error})", key=name) from error

    def variable_names(self) -> list[str]:
        return attributes.variable_names(self._specimen)

    def locate(self, pc: int) -> str:
        return self._kind.__name__

    def explain_fault(self, robot: Robot) -> str:
        return describe_exception(self.error) if self.error else "a fault"
