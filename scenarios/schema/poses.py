"""Explicit poses: from a list, or from a CSV file as people and spreadsheets save it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from ...errors import InputError
from ...support.textfiles import read_text
from .fields import shown
from .geometry import Floats
from .limits import MAX_LENGTH_MM, MAX_ROBOTS

# x_mm, y_mm, heading_deg; a heading of None is left to the group or event.
Pose = tuple[float, float, float | None]
Rows = list[tuple[int, list[str]]]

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
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_TITLE_LINES = 50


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
        return _parse(text)
    except InputError as error:
        raise InputError(error.cause, file=path, key=error.key, fix=error.fix) from None
    except csv.Error as error:
        raise InputError(f"is not a CSV file ({error})", file=path, fix=_HEADER_FIX) from None


def _parse(text: str) -> list[Pose]:
    # This turns no-break spaces and full-width digits into plain ones.
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    delimiter, first_line, columns, width = _find_table(text)
    rows: Rows = []
    for line, cells in _rows(text, delimiter):
        if line < first_line or _named_columns(cells) == columns:
            continue
        if len(cells) > width:
            fix = "With decimal commas, separate the columns by semicolons."
            cause = f"has {len(cells)} values, but the table has {width} columns"
            raise InputError(cause, key=f"line {line}", fix=fix)
        if len(rows) == MAX_ROBOTS:
            raise InputError(f"has more than the limit of {MAX_ROBOTS:,} poses")
        cells += [""] * (width - len(cells))
        rows.append((line, [cells[columns[name]] if name in columns else "" for name in _COLUMNS]))
    if not rows:
        raise InputError("holds no poses")
    _check_decimal_marks(rows, delimiter)
    if "uid" in columns:
        rows = _in_uid_order(rows)
    return [
        (_number(x, line), _number(y, line), _number(heading, line) if heading else None)
        for line, (x, y, heading, _) in rows
    ]


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and cells of each row that is neither blank nor a comment."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells and cells[0].startswith("#") and not _is_spreadsheet_error(cells):
            # numpy.savetxt writes its header as a comment.
            cells = cells[1:] if cells[0] == "#" else [cells[0].lstrip("# "), *cells[1:]]
            if not _named_columns(cells):
                continue
        if cells:
            yield reader.line_num, cells


def _is_spreadsheet_error(cells: list[str]) -> bool:
    """A row that starts with #N/A or #REF! is a broken pose, and must not pass for a comment."""
    is_error = re.fullmatch(r"#[^\s\da-z][^\sa-z]*", cells[0])
    return bool(is_error) and len(cells) > 1 and not _named_columns(cells)


def _find_table(text: str) -> tuple[str, int, dict[str, int], int]:
    """Find the delimiter, the first line of data, the columns' places and their number."""
    start = "\n".join(text.lstrip("\n").split("\n", _TITLE_LINES)[:_TITLE_LINES])
    start = "\n" * (len(text) - len(text.lstrip("\n"))) + start
    # Commas and spaces come last, as they may also stand inside a number or a column's name.
    tables = {delimiter: list(_rows(start, delimiter)) for delimiter in ";\t|, "}
    for delimiter, rows in tables.items():
        for line, cells in rows:
            _refuse_other_units(cells, line)
            if columns := _named_columns(cells):
                return delimiter, line + 1, columns, len(cells)
    for delimiter, rows in tables.items():
        if rows and all(_NUMBER.fullmatch(cell) for cell in rows[0][1]) and len(rows[0][1]) > 1:
            if len(rows[0][1]) > 3:
                raise InputError("has more than 3 columns and no header", fix=_HEADER_FIX)
            return delimiter, 0, {"x": 0, "y": 1, "heading": 2}, 3
    raise InputError("has no header with columns for x and y", fix=_HEADER_FIX)


def _plain_name(cell: str) -> str:
    return re.sub(r"[^a-z0-9]", "", cell.lower())


def _named_columns(cells: list[str]) -> dict[str, int] | None:
    """Return where the known columns are, if `cells` is a header."""
    if not any("x" in cell or "X" in cell for cell in cells):
        return None
    found = [
        (name, index)
        for index, cell in enumerate(cells)
        for name, pattern in _COLUMNS.items()
        if re.fullmatch(pattern, _plain_name(cell))
    ]
    columns = dict(found)
    if not {"x", "y"} <= columns.keys():
        return None
    if len(columns) < len(found):
        raise InputError("has two columns for the same quantity", fix=_HEADER_FIX)
    return columns


def _refuse_other_units(cells: list[str], line: int) -> None:
    """A column in metres or radians must be neither misread nor passed over."""
    columns = _named_columns(cells) or {}
    for cell in cells if len(cells) > 1 else ():
        name = _plain_name(cell)
        quantity = name[0] if re.match("x|y(?!aw)", name) else "heading"
        if re.fullmatch(_OTHER_UNITS, name) and quantity not in columns:
            cause = f"the column '{cell}' may not be in millimetres or degrees"
            raise InputError(cause, key=f"line {line}", fix=_HEADER_FIX)


def _check_decimal_marks(rows: Rows, delimiter: str) -> None:
    """Refuse a file in which "1,250" or "1.250" could mean either 1.25 or 1250."""
    cells = [(line, cell) for line, row in rows for cell in row[:3]]
    for mark, other in (",.", ".,"):
        marked = [(line, cell) for line, cell in cells if mark in cell]
        if not marked or not all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in marked):
            continue
        if mark == "," or delimiter == ";" or any(other in cell for _, cell in cells):
            line, cell = marked[0]
            raise InputError(
                f"in '{cell}', the '{mark}' could mark decimals or thousands",
                key=f"line {line}",
                fix="Save the numbers without thousands separators, and not with 3 decimals.",
            )
    if all(any(mark in cell for _, cell in cells) for mark in ",."):
        line, cell = next((line, cell) for line, cell in cells if "," in cell)
        cause = f"'{cell}' has a comma, but the file also has decimal points"
        fix = "Use one decimal mark, and no thousands separators."
        raise InputError(cause, key=f"line {line}", fix=fix)


def _in_uid_order(rows: Rows) -> Rows:
    by_uid: dict[float, tuple[int, list[str]]] = {}
    for line, cells in rows:
        uid = _number(cells[3], line)
        if uid in by_uid:
            fix = "Keep one row for each robot."
            raise InputError(f"robot {uid:g} has a second pose", key=f"line {line}", fix=fix)
        by_uid[uid] = (line, cells)
    return [by_uid[uid] for uid in sorted(by_uid)]


def _number(cell: str, line: int) -> float:
    if not _NUMBER.fullmatch(cell):
        cause = f"{shown(cell)} is not a number" if cell else "a value is missing"
        fix = "Give plain numbers, without units or thousands separators."
        raise InputError(cause, key=f"line {line}", fix=fix)
    number = float(cell.replace(",", "."))
    if abs(number) > MAX_LENGTH_MM:
        raise InputError(f"{cell} is beyond the limit of {MAX_LENGTH_MM:,}", key=f"line {line}")
    return number
