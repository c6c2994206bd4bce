"""The Kilogrid's tracking log: write it as its KiloGUI does, and read real ones."""

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError, KilotwinWarning
from ..scenarios.schema.kilogrid import CELL_OFFSETS_MM, MODULE_MM
from ..scenarios.schema.limits import MAX_MODULES_PER_SIDE
from ..support.textfiles import read_text
from .files import FolderPath

if TYPE_CHECKING:
    from pandas import DataFrame

LOG_FILE = "kilogrid.kilodat"
STAMP_S = 32 * 0.032768
DATA_COLUMNS = tuple(f"data{index}" for index in range(7))
_COLUMNS = ("modulex", "moduley", "c", "timestamp", "kilobot_sn", *DATA_COLUMNS)
HEADER = "\t".join(_COLUMNS).encode() + b"\n"
_OLDER_NAMES = {"cellx": "modulex", "celly": "moduley", "sc": "c"}
_UID_MASK = 0x7F
_STAMP_NEIGHBOURS, _LARGEST_STAMP_JUMP = 9, 1000


def log_lines(reports: np.ndarray) -> bytes:
    """Spell the dispatcher's reports. The serial number, which a lab looks up, is the uid here."""
    data, stamps = reports["data"], (reports["time_s"] / STAMP_S).astype(int)
    columns = reports["x"], reports["y"], data[:, 0] >> 6, stamps, data[:, 1] & _UID_MASK
    rows = np.column_stack([*columns, data[:, 1:]]).tolist()
    return "".join("\t".join(map(str, row)) + "\n" for row in rows).encode()


def is_tracking_log(text: str) -> bool:
    return bool(re.match(r"\s*(modulex|cellx)\s", text, re.IGNORECASE))


def read_kilogrid_log(file: FolderPath) -> "DataFrame":
    """Read a Kilogrid's tracking log, real or simulated, with a row for each of its lines.

    `file` is a .kilodat, or a log/*.txt with hexadecimal data. The columns are `time_s`, `uid`,
    the centre of the cell as `x_mm` and `y_mm`, and the log's own. Several cells may have heard one
    message. Damaged lines are left out, with a warning.
    """
    return parse_log(read_text(Path(file)), Path(file))


def parse_log(content: str, path: Path) -> "DataFrame":
    import pandas as pd

    names, rows, lines = _split(path, content)
    table = pd.DataFrame(rows, columns=names, dtype=str)
    data = [name for name in names if re.fullmatch(r"data\d+", name)]
    base = 16 if _is_hexadecimal(table[data]) else 10
    numbers = {n: _numbers(table[n], base if n in data else 10) for n in names if n != "kilobot_sn"}
    log = table.assign(**numbers)
    sound = _are_sound(log, data)
    if not sound.all():
        if not sound.any():
            raise InputError(
                "no line of it is a Kilogrid's report", file=path, key=f"line {lines[0]}"
            )
        text = f"{(~sound).sum():,} damaged or cut-off lines were left out"
        first = np.array(lines)[~sound][0]
        warnings.warn(f"{path}: {text}, from line {first:,} on.", KilotwinWarning, stacklevel=3)
    log = log[sound].astype(dict.fromkeys(numbers, np.int64)).reset_index(drop=True)
    # Lines are in the order of polling, so they are spread over the time of their stamp.
    stamps = log.groupby("timestamp")["timestamp"]
    xy_mm = log[["modulex", "moduley"]].to_numpy() * MODULE_MM + CELL_OFFSETS_MM[log["c"]]
    found = {
        "time_s": (log["timestamp"] + (stamps.cumcount() + 0.5) / stamps.transform("size"))
        * STAMP_S,
        "uid": log["data0"],
        "x_mm": xy_mm[:, 0],
        "y_mm": xy_mm[:, 1],
    }
    return pd.concat([pd.DataFrame(found), log], axis=1)


def _split(path: Path, text: str) -> tuple[list[str], list[list[str]], list[int]]:
    """Return the names of the columns, the rows, and their line numbers."""
    lines = text.replace("\0", "").split("\n")
    numbered = [
        (n, line.rstrip(" ").split("\t")) for n, line in enumerate(lines, 1) if line.strip()
    ]
    if not numbered or (len(lines) == 1 and HEADER.decode().startswith(lines[0])):
        return list(_COLUMNS), [], []
    header = [_OLDER_NAMES.get(n, n) for n in map(str.lower, map(str.strip, numbered[0][1])) if n]
    has_header = not header[0].isdecimal()
    names = header if has_header else list(_COLUMNS)
    if missing := [n for n in ("modulex", "moduley", "c", "timestamp", "data0") if n not in names]:
        fix = f"A Kilogrid's log starts with these, between tabs: {' '.join(_COLUMNS)}."
        raise InputError(f"has no column {missing[0]}", file=path, fix=fix)
    body = [(n, cells) for n, cells in numbered if not has_header or cells != numbered[0][1]]
    # The last number of a line that has no end may lack a digit.
    is_cut = has_header and bool(lines[-1].strip())
    rows = [
        cells[: len(names)]
        if len(cells) >= len(names)
        and not any(cells[len(names) :])
        and not (is_cut and n == len(lines))
        else [""] * len(names)
        for n, cells in body
    ]
    return names, rows, [n for n, _ in body]


def _is_hexadecimal(data: "DataFrame") -> bool:
    """Hexadecimal bytes always have two digits, so 0 is 00."""
    cells = data.head(1000).to_numpy().ravel().tolist()
    hexadecimal = sum(
        bool(re.fullmatch(r"0[0-9a-f]|[a-f][0-9a-f]|\d[a-f]", c, re.I)) for c in cells
    )
    return hexadecimal > sum(len(cell.strip()) in (1, 3) for cell in cells)


def _numbers(cells: object, base: int) -> np.ndarray:
    import pandas as pd

    codes, texts = pd.factorize(np.asarray(cells, object))
    digits = r"\s*[0-9a-fA-F]{1,2}\s*" if base == 16 else r"\s*-?[0-9]{1,10}\s*"
    values = [int(text, base) if re.fullmatch(digits, text) else np.nan for text in texts]
    return np.array(values, float)[codes]


def _are_sound(log: "DataFrame", data: list[str]) -> np.ndarray:
    sound = log.notna().all(axis=1) & log["c"].between(0, 3)
    for name in ("modulex", "moduley"):
        sound &= log[name].between(0, MAX_MODULES_PER_SIDE - 1)
    for name in data:
        sound &= log[name].between(0, 255)
    # A garbled packet gives a stamp far from those around it.
    stamps = log["timestamp"].where(sound)
    usual = stamps.rolling(_STAMP_NEIGHBOURS, min_periods=3, center=True).median()
    return np.asarray(sound & (stamps >= 0) & ~((stamps - usual).abs() > _LARGEST_STAMP_JUMP))
