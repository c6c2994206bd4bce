"""Warn wherever a run may not be what real robots would do."""

import numpy as np

from ..agents.outbox import SNAPSHOTS, Occasion, Outbox
from ..agents.program import FirmwareProgram
from ..agents.robot import Robot
from ..errors import Warn
from ..firmware.chip import UPLOAD_BYTES
from ..firmware.eeprom import eeprom_cautions
from ..firmware.peripherals import CLOSED_STREAM, CLOSED_STREAM_WARNING, register_name
from ..scenarios import Scenario
from .groups import Groups, Uids
from .loop_rate import HeldBack, explain_holding_back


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

    def review(self, uids: Uids) -> None:
        """Look at the robots that have asked for attention, and at the copies that they left."""
        snapshots = self._outbox.take(SNAPSHOTS)
        for snapshot in snapshots[snapshots["robot"]["uid"].argsort(kind="stable")]:
            if snapshot["occasion"] == Occasion.HELD_BACK:
                self._warn_of_loop_rate(snapshot["robot"])
            else:
                self._warn_of_hardware(snapshot["robot"], has_stack=True)
        for uid in uids[self._robots["unsupported_address"][uids] > 0]:
            self._warn_of_hardware(self._robots[uid], has_stack=False)
        if self._robots["messages_overflowed"][uids].any():
            self._warn(
                f"More than {self._robots['inbox_slots'][0]:,} messages were waiting for one "
                "robot, so some were lost although the channel is lossless."
            )

    def _warn_of_loop_rate(self, robot: Robot) -> None:
        program, robots = self._groups.program_of(robot["uid"]), self._robots
        assert isinstance(program, FirmwareProgram)
        alike = robots["cpu"]["program"] == robot["cpu"]["program"]
        robots["reports_holding_back"][alike] = False
        if (key := program.firmware.sha256) not in self.held_back:
            held = self.held_back[key] = explain_holding_back(program, robot)
            robot_seconds = int(alike.sum()) * self._scenario.duration_s
            self._warn(held.warning(program, robot_seconds), "loop-rate")

    def _warn_of_hardware(self, robot: Robot, *, has_stack: bool) -> None:
        pc, address = int(robot["unsupported_pc"]), int(robot["unsupported_address"])
        program = self._groups.program_of(robot["uid"])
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
