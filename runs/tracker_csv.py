"""Read where robots were from the CSV file of any camera tracker."""

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError
from ..support.csv_tables import (
    NUMBER,
    Columns,
    Row,
    check_decimal_marks,
    plain_name,
    plain_text,
    refuse_near_miss,
    too_many_values,
)

_MM_PER = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}
_SECONDS_PER = {"s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "ms": 0.001, "min": 60.0}
_LENGTH = rf"(?:pos(?:ition)?)?({'|'.join(_MM_PER)}|px|pixels?)?"
_PATTERNS = {
    "x": rf"(?:pos(?:ition)?|cent(?:er|re|roid))?x{_LENGTH}",
    "y": rf"(?:pos(?:ition)?|cent(?:er|re|roid))?y{_LENGTH}",
    "time": rf"(?:t|time|timestamp)({'|'.join(_SECONDS_PER)})?|seconds",
    "frame": r"frame(?:no|nr|number|id|index)?",
    "robot": r"(?:kilo)?(?:ro)?bot(?:u?id|no|nr|number)?|kilo_?uid",
    "id": r"u?id|track(?:id)?|particle|tag(?:id)?|marker(?:id)?",
}
_FIX = "Name the columns time_s, robot, x_mm and y_mm."
_TABLE = Columns(_PATTERNS, _FIX)
_LOST = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "inf", "-inf")
_SAMPLE_BYTES = 200_000


@dataclass(frozen=True)
class Tracks:
    table: pd.DataFrame
    """`time_s`, `uid`, `x_mm` and `y_mm`, without the rows in which a robot was lost."""
    names_length_unit: bool
    names_time_unit: bool


def parse_tracks(
    text: str, path: Path, mm_per_unit: float | None, seconds_per_unit: float | None
) -> Tracks:
    """A unit that is neither given nor in a column's name is taken as mm or s, to be checked."""
    try:
        return _parse(plain_text(text), mm_per_unit, seconds_per_unit)
    except InputError as error:
        raise InputError(error.cause, file=path, key=error.key, fix=error.fix) from None
    except (csv.Error, pd.errors.ParserError) as error:
        raise InputError(f"is not a CSV file ({str(error).strip()})", file=path, fix=_FIX) from None


def _parse(text: str, mm_per_unit: float | None, seconds_per_unit: float | None) -> Tracks:
    delimiter, header, places = _find_table(text)
    names = {quantity: header[1][place] for quantity, place in places.items()}
    cells = _cells(text, delimiter, header, places)
    lengths = [_unit(names[axis], axis, _MM_PER, mm_per_unit, "mm") for axis in "xy"]
    clock = "time" if "time" in places else "frame"
    seconds = _unit(names[clock], clock, _SECONDS_PER, seconds_per_unit, "seconds")
    robots = cells["robot" if "robot" in places else "id"].str.strip()
    table = pd.DataFrame(
        {
            "time_s": _numbers(cells[clock], names[clock]) * (seconds or 1),
            "uid": pd.factorize(robots.mask(robots.str.lower().isin(_LOST)), sort=True)[0],
            "x_mm": _numbers(cells["x"], names["x"]),
            "y_mm": _numbers(cells["y"], names["y"]),
        }
    )
    # Some trackers put a robot that they have lost at 0, 0 or at -1, -1.
    is_parked = (table["x_mm"] == table["y_mm"]) & table["x_mm"].isin([0, -1])
    table = table[~is_parked & (table["uid"] >= 0)].dropna()
    if table.empty:
        raise InputError("holds no positions")
    table[["x_mm", "y_mm"]] *= [length or 1 for length in lengths]
    return Tracks(table, all(lengths), bool(seconds))


def _find_table(text: str) -> tuple[str, Row, dict[str, int]]:
    for delimiter, rows in _TABLE.first_rows(text).items():
        for line, cells in rows:
            if places := _TABLE.places(cells):
                for either, usual in ((("time", "frame"), "time"), (("robot", "id"), "robot")):
                    if not places.keys() & either:
                        refuse_near_miss((line, cells), places.values(), [usual, "time_s"])
                        cause = f"has no column for the {usual}"
                        raise InputError(cause, key=f"line {line}", fix=_FIX)
                return delimiter, (line, cells), places
    raise InputError("is no Kilogrid log, and has no header with columns for x and y", fix=_FIX)


def _cells(text: str, delimiter: str, header: Row, places: dict[str, int]) -> pd.DataFrame:
    """Return each quantity's cells as text, by line."""
    header_line, names = header
    sample = [row for row in _TABLE.rows(text[:_SAMPLE_BYTES], delimiter) if row[0] > header_line]
    numeric = [place for name, place in places.items() if name not in ("robot", "id")]
    for line, cells in sample:
        if len(cells) > len(names):
            raise too_many_values(line, len(cells), len(names))
    numbers = [(line, row[at]) for line, row in sample for at in numeric if at < len(row)]
    check_decimal_marks([cell for cell in numbers if NUMBER.fullmatch(cell[1])], delimiter)
    table = pd.read_csv(
        io.StringIO(text),
        sep=r"\s+" if delimiter == " " else delimiter,
        skiprows=header_line - 1,
        header=None,
        usecols=sorted(places.values()),
        dtype=str,
        na_filter=False,
        skip_blank_lines=False,
    )
    table.index += header_line
    first = table.iloc[:, 0].str.strip()
    is_comment = first.str.match(r"#(?![A-Z/]+[!?0A]$)") & (0 in places.values())
    is_data = ~is_comment & (table[places["y"]].str.strip() != names[places["y"]])
    return (
        table[is_data]
        .drop(header_line, errors="ignore")
        .rename(columns={place: name for name, place in places.items()})
    )


def _unit(
    name: str, quantity: str, known: dict[str, float], given: float | None, unit: str
) -> float | None:
    found = re.fullmatch(_PATTERNS[quantity], plain_name(name))
    suffix = "s" if plain_name(name) == "seconds" else found and found.lastindex and found[1]
    if suffix in known:
        return known[suffix]
    if given is None and (suffix or quantity == "frame"):
        raise InputError(
            f"the column '{name}' does not say how many {unit} its unit is",
            fix=f"Give that with --{unit}-per-unit ({unit}_per_unit).",
        )
    return given


def _numbers(cells: pd.Series, name: str) -> pd.Series:
    numbers = pd.to_numeric(cells.str.replace(",", "."), errors="coerce")
    numbers = numbers.where(np.isfinite(numbers))
    others = cells[numbers.isna()].str.strip()
    for line, cell in others[~others.str.lower().isin(_LOST)].head(1).items():
        fix = "Give plain numbers, without units, dates or thousands separators."
        raise InputError(f"'{cell[:40]}' in '{name}' is no number", key=f"line {line}", fix=fix)
    return numbers
