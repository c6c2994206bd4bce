"""The programs of a scenario's robot groups, and their variables across the whole swarm."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from ..agents.program import FirmwareProgram, RobotProgram
from ..errors import InputError
from ..firmware.image import Firmware
from ..firmware.toolchain import load_firmware
from ..scenarios import Scenario
from ..scenarios.schema.swarm import RobotGroup
from .user_code import load_object

if TYPE_CHECKING:
    from ..agents.python.program import PythonProgram

Uids = NDArray[np.intp]


def build_firmware(scenario: Scenario) -> list[Firmware | None]:
    """Build each group's firmware. A group with a Python controller has none."""
    return [
        load_firmware(
            group.firmware,
            defines=group.defines,
            include_dirs=group.include_dirs,
            flags=group.flags,
            compiler=group.compiler,
        )
        if group.firmware
        else None
        for group in scenario.robots
    ]


def make_program(scenario: Scenario, group: RobotGroup, firmware: Firmware | None) -> RobotProgram:
    if firmware is not None:
        return FirmwareProgram(firmware, shortcuts=scenario.shortcuts)
    from ..agents.python.program import PythonProgram

    index = next(index for index, other in enumerate(scenario.robots) if other is group)
    key = f"robots.{index}.controller"
    kind = load_object(group.controller, scenario, key)
    with _blaming(scenario, key):
        return PythonProgram(kind)


@contextmanager
def _blaming(scenario: Scenario, key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        cause = f"{error.key}: {error.cause}" if error.key else error.cause
        raise InputError(cause, file=scenario.source, key=key, fix=error.fix) from error.__cause__


class Groups:
    """Installs each group's program, and checks every variable that the scenario names."""

    def __init__(
        self, scenario: Scenario, programs: Sequence[RobotProgram], robots: np.ndarray
    ) -> None:
        self.programs, self._scenario = programs, scenario
        self.python_programs = [
            cast("PythonProgram", program)
            for program, group in zip(programs, scenario.robots, strict=True)
            if group.controller is not None
        ]
        self._uids = scenario.group_uids
        for program, uids in zip(programs, self._uids, strict=True):
            program.install(robots[uids.start : uids.stop])
        self._check_names()

    def program_of(self, uid: int) -> RobotProgram:
        return next(p for p, uids in zip(self.programs, self._uids, strict=True) if uid in uids)

    def _split(self, uids: Uids) -> Iterator[tuple[int, Uids]]:
        """Yield each group that has some of these robots, and their rows within it."""
        for index, members in enumerate(self._uids):
            rows = uids[(uids >= members.start) & (uids < members.stop)] - members.start
            if len(rows):
                yield index, rows

    def read(self, name: str) -> NDArray[Any]:
        """Return a variable of all robots. It is NaN for those whose program lacks it."""
        parts, errors = [], []
        for program, uids in zip(self.programs, self._uids, strict=True):
            try:
                parts.append(program.read(name))
            except InputError as error:
                parts.append(np.full(len(uids), np.nan))
                errors.append(error)
        if len(errors) == len(parts):
            raise errors[0]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def write(self, values: Mapping[str, Any], uids: Uids, *, trial: bool = False) -> None:
        """Set variables of some robots. A trial changes nothing, but raises the same errors."""
        for index, rows in self._split(uids):
            self.programs[index].write(values, rows[:0] if trial else rows)

    def apply_presets(self, uids: Uids) -> None:
        for index, rows in self._split(uids):
            self.programs[index].write(self._scenario.robots[index].set, rows)

    def _check_names(self) -> None:
        scenario = self._scenario
        for index, (group, program) in enumerate(zip(scenario.robots, self.programs, strict=True)):
            with _blaming(scenario, f"robots.{index}.set"):
                program.write(group.set, np.zeros(0, np.intp))
        for index, event in enumerate(scenario.events):
            with _blaming(scenario, f"events.{index}.set"):
                self.write(event.set, np.array(scenario.event_uids(event), np.intp), trial=True)
        for name in scenario.record.variables:
            with _blaming(scenario, "record.variables"):
                self.read(name)
        for name, state in scenario.states.items():
            if state.variable:
                with _blaming(scenario, f"states.{name}.variable"):
                    self.read(state.variable)
