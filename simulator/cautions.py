"""Warn wherever a run may not be what real robots would do."""

import re
from collections.abc import Iterator

import numpy as np

from ..agents.outbox import SNAPSHOTS, Occasion, Outbox
from ..agents.program import FirmwareProgram
from ..agents.robot import Hold, Robot
from ..errors import Warn
from ..firmware.chip import UPLOAD_BYTES
from ..firmware.eeprom import eeprom_cautions
from ..firmware.image import Firmware
from ..firmware.peripherals import CLOSED_STREAM, CLOSED_STREAM_WARNING, register_name
from ..scenarios import Scenario
from ..support.c_source import code_of
from .groups import Groups, Rows
from .loop_rate import HeldBack, explain_holding_back

# data[0] << 2 | data[1] >> 6
_ARK_DECODING = re.compile(r"data\[[^]]+][\s)]*<<\s*2\b[^;]*data\[[^]]+][\s)]*>>\s*6\b")


class Cautions:
    def __init__(
        self, scenario: Scenario, robots: np.ndarray, groups: Groups, outbox: Outbox, warn: Warn
    ) -> None:
        self._scenario, self._robots, self._groups = scenario, robots, groups
        self._outbox, self._warn = outbox, warn
        self.held_back: dict[str, HeldBack] = {}
        self._accesses: set[tuple[int, int]] = set()
        for program in groups.programs:
            if isinstance(program, FirmwareProgram):
                for text in eeprom_cautions(program.firmware):
                    warn(f"{program.firmware.name}: {text}", "eeprom")
                if (size := program.firmware.robot_flash_bytes) > UPLOAD_BYTES:
                    text = (
                        f"needs up to {size:,} bytes of flash, but KiloGUI uploads {UPLOAD_BYTES:,}"
                    )
                    warn(f"{program.firmware.name} {text}", "too-large")
                self._warn_of_slots(program.firmware)

    def _warn_of_slots(self, firmware: Firmware) -> None:
        ark = self._scenario.overhead.ark
        code = "".join(map(code_of, firmware.input_files)) if ark else ""
        if ark and dict(ark.layout)["id"] != 10 and _ARK_DECODING.search(code):
            self._warn(
                f"{firmware.name} reads ids of 10 bits, as ARK's own slots have, but those of "
                f"[overhead.ark] have {dict(ark.layout)['id']}, so robots take each other's. Set "
                "overhead.ark.layout, or use [overhead.sensor] or an overhead function's send_to."
            )

    def review(self, rows: Rows) -> None:
        """Look at the robots that have asked for attention, and at the copies that they left."""
        snapshots = self._outbox.take(SNAPSHOTS)
        for snapshot in snapshots[snapshots["robot"]["row"].argsort(kind="stable")]:
            if snapshot["occasion"] == Occasion.HELD_BACK:
                self._warn_of_loop_rate(snapshot["robot"])
            else:
                self._warn_of_hardware(snapshot["robot"], has_stack=True)
        for row in rows[self._robots["unsupported_address"][rows] > 0]:
            self._warn_of_hardware(self._robots[row], has_stack=False)
        for row in rows[
            (self._robots["loop_pc"][rows] > 0) & ~self._robots["is_initialised"][rows]
        ]:
            if isinstance(program := self._groups.program_of(row), FirmwareProgram):
                name = program.firmware.library_name("kilo_init")
                text = f"never calls {name}(), so a real one would not start, send or hear"
                self._warn(f"{program.firmware.name} {text}", "no-init")
        for frame_type in set(self._robots["command_sent"][rows].tolist()) - {0}:
            self._warn(
                f"A module sent a CAN frame of type {frame_type}. Real modules obey that as a "
                "command of the dispatcher; here it is dropped. Use type 0, or one from 22 up."
            )
        if self._robots["messages_overflowed"][rows].any():
            self._warn(
                f"More than {self._robots['inbox_slots'][0]:,} messages were waiting for one "
                "robot, so some were lost although the channel is lossless."
            )

    def failures_to_start(self) -> Iterator[str]:
        for program, rows in zip(self._groups.programs, self._scenario.program_rows, strict=True):
            robots = self._robots[rows.start : rows.stop]
            is_on = robots["hold"] == Hold.NONE
            if isinstance(program, FirmwareProgram) and is_on.any() and not robots["loop_pc"].any():
                name = program.firmware.library_name("kilo_start")
                yield (
                    f"{program.firmware.name} never calls {name}(), so setup() and "
                    f"loop() never run."
                )

    def _warn_of_loop_rate(self, robot: Robot) -> None:
        program, robots = self._groups.program_of(robot["row"]), self._robots
        assert isinstance(program, FirmwareProgram)
        alike = robots["cpu"]["program"] == robot["cpu"]["program"]
        robots["reports_holding_back"][alike] = False
        if (key := program.firmware.sha256) not in self.held_back:
            held = self.held_back[key] = explain_holding_back(program, robot)
            robot_seconds = int(alike.sum()) * self._scenario.duration_s
            self._warn(held.warning(program, robot_seconds), "loop-rate")

    def _warn_of_hardware(self, robot: Robot, *, has_stack: bool) -> None:
        pc, address = int(robot["unsupported_pc"]), int(robot["unsupported_address"])
        program = self._groups.program_of(robot["row"])
        if (id(program), pc) in self._accesses:
            return
        self._accesses.add((id(program), pc))
        place = program.locate(pc)
        if has_stack and isinstance(program, FirmwareProgram):
            place = program.locate_in_own_code([pc, *program.call_stack(robot)])
        unsupported = (
            f"the register {register_name(address)} is not emulated, so a real robot may behave "
            "otherwise"
        )
        text = CLOSED_STREAM_WARNING if address in CLOSED_STREAM else unsupported
        self._warn(f"{place}: {text}", "unsupported-hardware")
