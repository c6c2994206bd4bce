"""The tables about robots: their groups, and the events that befall them."""

import math
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ...errors import InputError
from .fields import Integer, Length, Number, OneOrMore, Presets, PythonObject, Table, Time, shown
from .geometry import ROBOT_DIAMETER_MM
from .limits import MAX_ROBOTS
from .poses import Poses
from .shapes import Shape

BUILD_KEYS = ("defines", "include_dirs", "flags", "compiler")


def _defines(table: Any) -> Any:
    if not isinstance(table, dict):
        raise InputError(f"{shown(table)} is not a table", fix="Write it as { LOUD = 1 }.")
    for name, value in table.items():
        if not re.fullmatch(r"[A-Za-z_]\w*(\([\w, .]*\))?", str(name)):
            raise InputError("is not a name that C can define", key=str(name))
        if not _is_definable(value):
            fix = "Give a number, true, false, or one line of C as text."
            raise InputError(f"{shown(value)} cannot be a define", key=name, fix=fix)
    return {name: int(v) if isinstance(v, bool) else v for name, v in table.items()}


def _is_definable(value: Any) -> bool:
    if isinstance(value, str):
        return not re.search(r"[\0\r\n]", value)
    if isinstance(value, int):
        return value.bit_length() <= 64
    return isinstance(value, float) and math.isfinite(value)


Defines = Annotated[dict[str, int | float | str], BeforeValidator(_defines)]


class RobotGroup(Table):
    """Robots that share a program: `firmware` files or a Python `controller`."""

    name: str = ""
    count: Annotated[Integer, Field(ge=0, le=MAX_ROBOTS)]
    firmware: OneOrMore[Path] = ()
    controller: PythonObject | None = None
    placement: Literal["random", "grid", "packed"] = "random"
    region: Shape | None = None
    spacing_mm: Length | None = None
    heading_deg: Annotated[Number, Field(ge=-1e6, le=1e6)] | None = None
    poses: Poses | None = None
    defines: Defines = {}  # noqa: RUF012
    include_dirs: OneOrMore[Path] = ()
    flags: OneOrMore[str] = ()
    compiler: str | None = None
    set: Presets = {}  # noqa: RUF012
    added_at_s: Time = 0.0

    @model_validator(mode="before")
    @classmethod
    def _count_the_poses(cls, data: Any) -> Any:
        if not isinstance(data, dict) or data.get("count") is not None:
            return data
        poses = data.get("poses")
        if poses is None:
            return data
        return {**data, "count": len(poses) if isinstance(poses, list | tuple) else 0}

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("firmware", "controller")
        self._check_program()
        self._check_placement()
        return self

    def _check_program(self) -> None:
        if self.controller is not None:
            self._refuse_unused(*BUILD_KEYS, where="on a Python controller")
        elif any(file.suffix.lower() == ".elf" for file in self.firmware):
            if len(self.firmware) > 1:
                cause = "an ELF is a whole program, so it cannot be built with other files"
                raise InputError(cause, key="firmware", fix="Name the ELF or the C files.")
            self._refuse_unused(*BUILD_KEYS, where="on an ELF, which is already built")

    def _check_placement(self) -> None:
        if self.spacing_mm is not None and self.spacing_mm < ROBOT_DIAMETER_MM:
            raise InputError(
                f"robots {self.spacing_mm:g} mm apart would overlap",
                key="spacing_mm",
                fix=f"It is measured between centres: use at least {ROBOT_DIAMETER_MM:g}.",
            )
        if self.poses is not None:
            self._refuse_unused("placement", "region", "spacing_mm", where="beside poses")
            if self.count != len(self.poses):
                raise InputError(
                    f"is {self.count}, but the number of poses is {len(self.poses)}",
                    key="count",
                    fix="Remove count, or give one pose for each robot.",
                )


class Event(Table):
    """An action on the robots that `uids`, `group` or `region` selects, or else on all."""

    at_s: Time
    action: Literal["remove", "add", "move", "reset", "set"]
    uids: OneOrMore[Annotated[Integer, Field(ge=0, lt=MAX_ROBOTS)]] | None = None
    group: str | None = None
    region: Shape | None = None
    poses: Poses | None = None
    set: Presets = {}  # noqa: RUF012

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("uids", "group", "region", required=False)
        where = f'on the action "{self.action}"'
        if self.action not in ("move", "add"):
            self._refuse_unused("poses", where=where)
        if self.action != "set":
            self._refuse_unused("set", where=where)
        needed = {"move": "poses", "set": "set"}.get(self.action)
        if needed and not self._given(needed):
            raise InputError(f'is missing, and the action "{self.action}" needs it', key=needed)
        if self.poses is not None and self.region:
            cause = "cannot be matched to the robots in a region, whose number is not known"
            raise InputError(cause, key="poses", fix="Select the robots by uids or group.")
        if self.uids and len({*self.uids}) < len(self.uids):
            raise InputError("names a robot twice", key="uids")
        return self
