"""Spell a scenario as TOML."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from ...errors import InputError
from ..schema.fields import Table
from .files import map_files
from .overrides import opened
from .scenario import Scenario


def as_toml(scenario: Scenario, folder: Path | None = None) -> str:
    """Spell the keys that a scenario was given. Paths start from `folder`, or are absolute."""

    def relative(_: str, path: str) -> str:
        with suppress(ValueError):  # Another drive.
            return Path(os.path.relpath(path, folder.resolve())).as_posix() if folder else path
        return path

    return tomli_w.dumps(map_files(_plain_value(scenario, ""), relative))


def _plain_value(value: Any, key: str) -> Any:
    if isinstance(value, Table | dict):
        given = opened(value) if isinstance(value, Table) else value
        prefix = f"{key}." if key else ""
        return {k: _plain_value(v, prefix + k) for k, v in given.items() if v is not None}
    if isinstance(value, list | tuple):
        # A pose without a heading ends in None, and a sweep spells that as the command line does.
        items = value if key.startswith("sweep") else [item for item in value if item is not None]
        return [_plain_value(item, f"{key}.{index}") for index, item in enumerate(items)]
    if callable(value):
        fix = 'Put it in a file, and name it as "file.py:Name".'
        raise InputError("a class or function cannot be written to a file", key=key, fix=fix)
    return "none" if value is None else str(value) if isinstance(value, Path) else value
