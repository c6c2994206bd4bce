"""A scenario in the making: commented TOML, and a list of what was left behind."""

import json
import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..schema.limits import MAX_DURATION_S, MAX_SEED

ENDLESS_S = 3600
_MOST_INLINE = 12


def _spelt(value: Any) -> str:
    if isinstance(value, Path):
        return json.dumps(value.as_posix(), ensure_ascii=False)
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_spelt(item)}' for key, item in value.items())} }}"
    if not isinstance(value, str) and hasattr(value, "__len__"):
        items = [*map(_spelt, value)]
        if len(items) > 2 and items[0].startswith("["):
            return "[\n" + "".join(f"    {item},\n" for item in items) + "]"
        rows = (
            ", ".join(items[at : at + _MOST_INLINE]) for at in range(0, len(items), _MOST_INLINE)
        )
        return "[" + ",\n    ".join(rows) + "]"
    if isinstance(value, bool | str):
        return json.dumps(value, ensure_ascii=False)
    return str(int(value)) if value == int(value) else str(round(float(value), 4) + 0.0)


def _comment(text: str, first: str = "# ", rest: str = "# ") -> str:
    plain = "".join(c if c.isprintable() else " " for c in text)
    return textwrap.fill(
        plain, 100, initial_indent=first, subsequent_indent=rest, break_long_words=False
    )


class Draft:
    def __init__(self, source: Path, simulator: str) -> None:
        self._source, self._simulator = source, simulator
        self._tables: dict[str, list[str]] = {"": []}
        self.lost: list[str] = []
        """What could not be carried over, each in a sentence."""
        self.missing_firmware: list[str] = []

    def set(self, key: str, value: Any, origin: str = "") -> None:
        """Set a key such as "seed" or "infrared.loss". `origin` says where its value came from."""
        table, _, name = key.rpartition(".")
        line = f"{name} = {_spelt(value)}" + f"  # {' '.join(origin.split())}" * bool(origin)
        self._tables.setdefault(table and f"[{table}]", []).append(line)

    def add(self, array: str, origin: str, **keys: Any) -> None:
        """Add a table to a list such as `robots`."""
        lines = [f"{name} = {_spelt(value)}" for name, value in keys.items() if value is not None]
        number = len(self._tables)
        self._tables[f"{_comment(origin)}\n[[{array}]]\0{number}"] = lines

    def lose(self, text: str) -> None:
        if text not in self.lost:
            self.lost.append(text)

    def set_time_and_seed(self, seconds: float, seed: float, names: tuple[str, str]) -> None:
        if not 0 < seconds <= MAX_DURATION_S:
            self.lose(f"The run had no end. Here it lasts {ENDLESS_S:,} s: see duration_s.")
        if not 0 < seed <= MAX_SEED:
            self.lose(
                "The seed came from the clock. Here it is 1: use --seed or a batch for others."
            )
        self.set("duration_s", seconds if 0 < seconds <= MAX_DURATION_S else ENDLESS_S, names[0])
        self.set("seed", math.ceil(seed) if 0 < seed <= MAX_SEED else 1, names[1])

    def firmware(self, files: Sequence[Path], name: str) -> list[Path]:
        """Return the files, or else the name of one that only says what is missing."""
        if files:
            return [file.absolute() for file in files]
        self.missing_firmware.append(
            name := f"{''.join(c if c.isalnum() else '_' for c in name)}.c"
        )
        self.lose(f"No C source was found. Put it in place of {name}, or import with --firmware.")
        return [Path(name)]

    def __str__(self) -> str:
        head = [_comment(f"Made from {self._source.name}, a file of {self._simulator}.")]
        if self.lost:
            head += ["#", "# Not carried over:", *(_comment(t, "# - ", "#   ") for t in self.lost)]
        tables = (
            "\n".join([name.partition("\0")[0], *lines]).strip()
            for name, lines in self._tables.items()
        )
        return "\n\n".join(["\n".join(head), *tables]) + "\n"
