"""The keys of a scenario that name files, and how those files are found."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.textfiles import nearest_file
from ..foreign import kilombo
from ..schema.geometry import Floats
from ..schema.kilogrid import MODULE_MM
from ..schema.poses import read_poses
from ..schema.shapes import Arena

# "*" stands for each table of a list.
FILE_KEYS = (
    *(
        f"{table}.{key}"
        for table in ("robots.*", "kilogrid")
        for key in ("firmware", "include_dirs", "compiler", "kilolib")
    ),
    "kilogrid.configuration",
    "robots.*.controller",
    "robots.*.poses",
    "events.*.poses",
    "light.images.*.file",
    "overhead.function",
)
_PYTHON_KEYS = ("controller", "function")

Change = Callable[[str, str], Any]


def map_files(data: dict[str, Any], change: Change) -> dict[str, Any]:
    """Copy a scenario's plain data, with each path replaced by `change(key, path)`.

    Of "file.py:Name", `change` sees the file. Module names and bare compiler names are not paths.
    """
    for pattern in FILE_KEYS:
        data = _map(data, pattern.split("."), [], change)
    return data


def _map(node: Any, pattern: list[str], key: list[str], change: Change) -> Any:
    if not pattern:
        return _map_value(node, ".".join(key), change)
    first, *rest = pattern
    if first == "*" and isinstance(node, list):
        return [_map(item, rest, [*key, str(index)], change) for index, item in enumerate(node)]
    if isinstance(node, dict) and first in node:
        return {**node, first: _map(node[first], rest, [*key, first], change)}
    return node


def _map_value(value: Any, key: str, change: Change) -> Any:
    if isinstance(value, list) and key.endswith(("firmware", "include_dirs", "configuration")):
        return [_map_value(item, key, change) for item in value]
    if not isinstance(value, str):
        return value
    if key.endswith(_PYTHON_KEYS):
        file, _, name = value.rpartition(":")
        return f"{change(key, file)}:{name}" if file.lower().endswith(".py") else value
    if key.endswith("compiler") and not any(slash in value for slash in "/\\"):
        return value
    return change(key, value)


def is_absolute(path: str) -> bool:
    """Whether `path` is absolute on any system: results travel between them."""
    return path.startswith("/") or PureWindowsPath(path).is_absolute()


def absolute(path: str, folder: Path) -> str:
    """Resolve a path as a user wrote it, perhaps on Windows, against `folder`."""
    if is_absolute(path) or not path or "\0" in path:
        return path
    joined = folder / os.path.expanduser(path.replace("\\", "/"))  # noqa: PTH111
    # A linked file keeps its own name and neighbours.
    return os.path.normpath(Path(os.path.realpath(joined.parent)) / joined.name)


def find_files(data: dict[str, Any], folders: Sequence[Path], trust: bool) -> dict[str, Any]:
    """Make paths absolute from the first of `folders` that has them, and read CSV poses.

    With `trust`, absolute paths need not exist: a stored scenario outlives its files.
    """

    def find(key: str, path: str) -> Any:
        candidates = [absolute(path, folder) for folder in folders]
        found = next(filter(os.path.exists, candidates), candidates[0])
        if key.endswith("poses"):
            _require(key, found)
            if Path(found).suffix.lower() == ".json":
                return kilombo.poses_about(Path(found), _middle_mm(data))
            return read_poses(Path(found))
        if not (trust and is_absolute(path)):
            _require(key, found)
        return found

    return map_files(data, find)


def _middle_mm(data: dict[str, Any]) -> Floats:
    """Return the middle of the arena. If that is wrong, checking the scenario says why."""
    with suppress(ValueError, InputError, TypeError):
        if "arena" not in data and (grid := data.get("kilogrid")):
            modules = grid.get("modules", (10, 20)) if isinstance(grid, dict) else grid.modules
            return np.array([count * MODULE_MM / 2 for count in modules])
        return np.asarray(Arena.model_validate(data.get("arena", {})).geometry.bounds.mean(axis=0))
    return np.zeros(2)


def _require(key: str, path: str) -> None:
    kind = "folder" if key.endswith(("include_dirs", "kilolib")) else "file"
    # Unlike pathlib, os.path answers for names that are too long or unreadable.
    if not (os.path.isdir if kind == "folder" else os.path.isfile)(path):
        fix = nearest_file(Path(path)) or "Paths in a scenario file start from its folder."
        if not path.isprintable():
            spelt = path.encode("unicode_escape").decode().rpartition("/")[2]
            fix = (
                "Write paths with forward slashes: between double quotes, a backslash is an escape."
            )
            raise InputError(f"there is no {kind} '{spelt}'", key=key, fix=fix)
        raise InputError(f"there is no {kind} '{path}'", key=key, fix=fix)
