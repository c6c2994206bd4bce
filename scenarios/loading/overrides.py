"""Change a scenario's plain data by dotted keys, as `--set` and sweeps do."""

import os
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ..schema.fields import Table, shown
from ..schema.program import BUILD_KEYS

Overrides = Mapping[str, Any] | Iterable[str]

# Setting a key clears those that it would contradict.
_DISPLACES = {
    "size_mm": ("diameter_mm", "vertices_mm"),
    "diameter_mm": ("size_mm", "vertices_mm"),
    "vertices_mm": ("size_mm", "diameter_mm", "center_mm"),
    "firmware": ("controller",),
    "controller": ("firmware", *BUILD_KEYS),
    "poses": ("count", "placement", "region", "spacing_mm"),
    "placement": ("poses",),
    "model": ("reactions", "rates"),
    "reactions": ("model", "qx", "qy", "noise", "noise_type"),
}
_SHAPED_TABLES = ("arena", "obstacles", "objects", "zones", "robots", "events", "well_mixed")


def parse_overrides(overrides: Overrides | None) -> dict[str, Any]:
    """Return dotted keys and their values, from a mapping or from "KEY=VALUE" strings."""
    if isinstance(overrides, Mapping):
        return {str(key): plain(value) for key, value in overrides.items()}
    parsed = {}
    for text in [overrides] if isinstance(overrides, str) else overrides or ():
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            fix = "For example: --set infrared.range_mm=70"
            raise InputError(f"{shown(text)} is not of the form KEY=VALUE", fix=fix)
        parsed[key.strip()] = _parse_value(value.strip())
    return parsed


def _parse_value(text: str) -> Any:
    """Read a TOML value, allowing for the quotes that a shell removes."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
        return value if isinstance(value, int | float | str | list | dict) else text
    except (ValueError, RecursionError):
        pass
    words = {"none": None, "true": True, "false": False}
    if text.lower() in words:
        return words[text.lower()]
    if text.startswith("[") and text.endswith("]") and not text[1:].lstrip().startswith("["):
        return [_parse_value(item.strip()) for item in text[1:-1].split(",")]
    try:
        return float(text) if "." in text else text
    except ValueError:
        return text


def plain(value: Any) -> Any:
    """Copy Python data into the types that TOML gives. Checked tables stay as they are."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [item if type(item) is float else plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def opened(table: Table) -> dict[str, Any]:
    """The keys that a table was given. Inner tables stay checked, so changes are quick."""
    return {key: value for key, value in vars(table).items() if key in table.model_fields_set}


def apply_overrides(data: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return `data` with the overrides made, in order. A value of None removes its key."""
    for key, value in overrides.items():
        parts = key.split(".")
        if parts[0] in ("robots", "events") and parts[2:3] == ["set"] and len(parts) > 3:
            parts[3:] = [".".join(parts[3:])]  # A variable's name may hold dots.
        elif parts[:2] in (["kilogrid", "set"], ["well_mixed", "reactions"]) and len(parts) > 2:
            parts[2:] = [".".join(parts[2:]).strip("\"'")]
        data = _changed(data, parts, 0, value, overrides)
    return data


def _changed(node: Any, parts: list[str], depth: int, value: Any, every: Mapping[str, Any]) -> Any:
    if depth == len(parts):
        return value
    part, here = parts[depth], ".".join(parts[:depth])
    if node is None:
        if value is None:
            return None
        node = [] if part.isdecimal() else {}
    if isinstance(node, list | tuple):
        items = list(node)
        index = _index(items, parts, depth)
        child = _changed(items[index] if items[index:] else None, parts, depth + 1, value, every)
        items[index : index + 1] = [] if child is None else [child]
        return items
    if not isinstance(node, dict | Table):
        raise InputError(f"{here} is a single value, without keys inside", key=".".join(parts))
    table = opened(node) if isinstance(node, Table) else dict(node)
    # Moving the key to the end lets it win over a nested spelling of the same variable.
    child = _changed(table.pop(part, None), parts, depth + 1, value, every)
    if child is not None:
        table[part] = child
        if parts[0] in _SHAPED_TABLES and not {"set", "defines", "rates"} & set(parts):
            _displace(table, part, here, every)
    return table


def _displace(table: dict[str, Any], part: str, here: str, every: Mapping[str, Any]) -> None:
    if part == "placement" and table.get("poses") is not None:
        poses = table["poses"]
        if not isinstance(poses, str) and hasattr(poses, "__len__"):
            table.setdefault("count", len(poses))
    for rival in _DISPLACES.get(part, ()):
        if f"{here}.{rival}" not in every:
            table.pop(rival, None)


def _index(items: list[Any], parts: list[str], depth: int) -> int:
    """An index may be one past the end, which adds an item."""
    part, here, key = parts[depth], ".".join(parts[:depth]), ".".join(parts)
    if not part.isdecimal():
        fix = f"Did you mean '{'.'.join([here, '0', *parts[depth:]])}'?"
        raise InputError(f"{here} is a list, so it needs an index", key=key, fix=fix)
    if len(part) > 9 or int(part) > len(items):
        cause = f"the length of {here} is {len(items)}"
        raise InputError(cause, key=key, fix="Indices count from 0.")
    return int(part)
