"""Explicit poses: from a list, or from a CSV file as people and spreadsheets save it."""

import csv
import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from ...errors import InputError, KilotwinWarning
from ...support.csv_tables import (
    NUMBER,
    Columns,
    Row,
    check_decimal_marks,
    plain_name,
    plain_text,
    refuse_near_miss,
    too_many_values,
)
from ...support.textfiles import read_text
from .fields import shown
from .geometry import Floats
from .limits import MAX_LENGTH_MM, MAX_ROBOTS

# x_mm, y_mm, heading_deg; a heading of None is left to the group or event.
Pose = tuple[float, float, float | None]

_OFTEN_RADIANS = "(theta|phi|yaw|rotation|direction)"
_COLUMNS = {
    "x": r"x(mm)?",
    "y": r"y(mm)?",
    "heading": rf"(heading|angle|orientation)(deg(rees)?)?|{_OFTEN_RADIANS}deg(rees)?",
    "uid": r"(kilo|robot)?u?id",
}
_OTHER_UNITS = (
    r"[xy](m|cm|px|pixels?|in)|(heading|angle|orientation)rad(ians?)?"
    rf"|{_OFTEN_RADIANS}(rad(ians?)?)?"
)
_HEADER_FIX = "Name the columns x_mm, y_mm and (if wanted) heading_deg, in those units."
_TABLE = Columns(_COLUMNS, _HEADER_FIX)
_SPELLINGS = {"heading": ("heading_deg", "heading", "angle", "orientation"), "uid": ("robot_id",)}


def pose_array(poses: Sequence[Pose]) -> Floats:
    """Return poses as an array [n, 3], with NaN for headings that were left out."""
    return np.array(poses, float).reshape(-1, 3)


def _listed_poses(value: Any) -> list[Pose]:
    fix = "Write [[x_mm, y_mm, heading_deg], ...], or the name of a CSV file."
    if not isinstance(value, list | tuple):
        raise InputError(f"{shown(value)} is not a list of poses", fix=fix)
    if len(value) > MAX_ROBOTS:
        raise InputError(f"has more than the limit of {MAX_ROBOTS:,} poses")
    poses = []
    for index, pose in enumerate(value):
        if not _is_pose(pose):
            raise InputError(f"{shown(pose)} is not a pose", key=str(index), fix=fix)
        poses.append((pose[0], pose[1], pose[2] if len(pose) == 3 else None))
    return poses


def _is_pose(pose: Any) -> bool:
    if not isinstance(pose, list | tuple) or len(pose) not in (2, 3):
        return False
    numbers = pose[:2] if pose[-1] is None else pose
    return all(type(n) in (int, float) and abs(n) <= MAX_LENGTH_MM for n in numbers)


Poses = Annotated[tuple[Pose, ...], BeforeValidator(_listed_poses)]


def read_poses(path: Path) -> list[Pose]:
    """Read a CSV file of poses, in the order of its uid column if it has one."""
    text = read_text(path)
    try:
        return _parse(plain_text(text), path)
    except InputError as error:
        raise InputError(error.cause, file=path, key=error.key, fix=error.fix) from None
    except csv.Error as error:
        raise InputError(f"is not a CSV file ({error})", file=path, fix=_HEADER_FIX) from None


def _parse(text: str, path: Path) -> list[Pose]:
    delimiter, (header_line, header), columns = _find_table(text)
    rows: list[Row] = []
    for line, cells in _TABLE.rows(text, delimiter):
        if line <= header_line or _TABLE.places(cells) == columns:
            continue
        if len(cells) > len(header):
            raise too_many_values(line, len(cells), len(header))
        if len(rows) == MAX_ROBOTS:
            raise InputError(f"has more than the limit of {MAX_ROBOTS:,} poses")
        cells += [""] * (len(header) - len(cells))
        rows.append((line, [cells[columns[name]] if name in columns else "" for name in _COLUMNS]))
    if not rows:
        raise InputError("holds no poses")
    check_decimal_marks([(line, cell) for line, row in rows for cell in row[:3]], delimiter)
    if "uid" in columns:
        rows = _in_uid_order(rows)
    poses = [
        (_number(x, line, "x"), _number(y, line, "y"), _number(turn, line, "") if turn else None)
        for line, (x, y, turn, _) in rows
    ]
    name = header[columns["heading"]] if "heading" in columns else ""
    if not re.search("deg|°", name.lower()) and _look_like_radians([pose[2] for pose in poses]):
        text = f"the column '{name}' looks like radians, but is read as degrees"
        fix = "Convert it, or name it heading_deg if that is right."
        warnings.warn(f"{path}: {text}. {fix}", KilotwinWarning, stacklevel=2)
    return poses


def _look_like_radians(headings: list[float | None]) -> bool:
    given = np.array([heading for heading in headings if heading], float)
    return bool((given % 1).any() and 1 < abs(given).max() <= 2 * math.pi + 0.02)


def _find_table(text: str) -> tuple[str, Row, dict[str, int]]:
    """Find the delimiter, the header, and the columns' places."""
    tables = _TABLE.first_rows(text)
    for delimiter, rows in tables.items():
        for line, cells in rows:
            _refuse_other_units(cells, line)
            if columns := _TABLE.places(cells):
                missing = [
                    n for key, names in _SPELLINGS.items() if key not in columns for n in names
                ]
                refuse_near_miss((line, cells), columns.values(), missing)
                return delimiter, (line, cells), columns
    for delimiter, rows in tables.items():
        if rows and all(NUMBER.fullmatch(cell) for cell in rows[0][1]) and len(rows[0][1]) > 1:
            if len(rows[0][1]) > 3:
                raise InputError("has more than 3 columns and no header", fix=_HEADER_FIX)
            return delimiter, (0, ["1", "2", "3"]), {"x": 0, "y": 1, "heading": 2}
    raise InputError("has no header with columns for x and y", fix=_HEADER_FIX)


def _refuse_other_units(cells: list[str], line: int) -> None:
    """A column in metres or radians must be neither misread nor passed over."""
    columns = _TABLE.places(cells) or {}
    for cell in cells if len(cells) > 1 else ():
        name = plain_name(cell)
        quantity = name[0] if re.match("x|y(?!aw)", name) else "heading"
        if re.fullmatch(_OTHER_UNITS, name) and quantity not in columns:
            cause = f"the column '{cell}' may not be in millimetres or degrees"
            raise InputError(cause, key=f"line {line}", fix=_HEADER_FIX)


def _in_uid_order(rows: list[Row]) -> list[Row]:
    by_uid: dict[float, Row] = {}
    for line, cells in rows:
        uid = _number(cells[3], line, "uid")
        if uid in by_uid:
            fix = "Keep one row for each robot."
            raise InputError(f"robot {uid:g} has a second pose", key=f"line {line}", fix=fix)
        by_uid[uid] = (line, cells)
    return [by_uid[uid] for uid in sorted(by_uid)]


def _number(cell: str, line: int, column: str) -> float:
    if not cell:
        cause, fix = f"the cell for {column} is empty", "Fill it in, or delete the row."
        raise InputError(cause, key=f"line {line}", fix=fix)
    if not NUMBER.fullmatch(cell):
        fix = "Give plain numbers, without units or thousands separators."
        raise InputError(f"{shown(cell)} is not a number", key=f"line {line}", fix=fix)
    number = float(cell.replace(",", "."))
    if abs(number) > MAX_LENGTH_MM:
        raise InputError(f"{cell} is beyond the limit of {MAX_LENGTH_MM:,}", key=f"line {line}")
    return number
