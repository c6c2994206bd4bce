"""A controller's variables by name: "hops", "state.count" or "table[2]"."""

import copy
import inspect
import math
import re
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ...errors import InputError, nearest_match
from .controller import Controller

Path = list[str | int]

_NAME = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*|\[\d+\])*")
_DEEPEST_LISTING = 3
_ABSENT = (AttributeError, LookupError, TypeError)


def new_controller(kind: type[Controller]) -> Controller:
    """Make a controller that shares no variable with other robots. UPPER_CASE names are shared."""
    controller = kind.__new__(kind)
    declared = {name: value for base in kind.__mro__[::-1] for name, value in vars(base).items()}
    for name, value in declared.items():
        is_code = hasattr(value, "__get__") or callable(value) or inspect.ismodule(value)
        if not (is_code or name.isupper() or name.startswith(("__", "_abc_", "_kilobot"))):
            setattr(controller, name, copy.deepcopy(value))
    kind.__init__(controller)
    return controller


def _member(holder: Any, key: str | int) -> Any:
    return (
        holder[key] if isinstance(key, int) or isinstance(holder, Mapping) else getattr(holder, key)
    )


def _follow(holder: Any, path: Path) -> Any:
    for key in path:
        holder = _member(holder, key)
    return holder


def find(controller: Controller, name: str) -> Path:
    """Return the steps that lead to a variable, or raise InputError if there is none."""
    steps = re.findall(r"\w+", name) if _NAME.fullmatch(name) else [name]
    path: Path = [int(step) if step.isdigit() else step for step in steps]
    try:
        if not callable(_follow(controller, path)):
            return path
    except _ABSENT:
        pass
    declare = "A variable needs a first value in the class body or in __init__."
    raise InputError(
        f"{type(controller).__name__} has no such variable",
        key=name,
        fix=f"{nearest_match(name, variable_names(controller))} {declare}".strip(),
    )


def read_number(controller: Controller, path: Path, name: str) -> float:
    """Return a variable's value. None, and an item that a list has lost, are NaN."""
    try:
        value = _follow(controller, path)
    except _ABSENT:
        return math.nan
    if not _is_number(value):
        fix = "Only numbers can be recorded. Name an item, as in table[2] or state.count."
        raise InputError(f"it is a {type(value).__name__}, not a number", key=name, fix=fix)
    return math.nan if value is None else float(value)


def write(controller: Controller, path: Path, value: Any) -> None:
    holder, key = _follow(controller, path[:-1]), path[-1]
    if isinstance(key, int) or isinstance(holder, dict):
        holder[key] = copy.deepcopy(value)
    else:
        setattr(holder, key, copy.deepcopy(value))


def _is_number(value: Any) -> bool:
    return value is None or isinstance(value, Real | np.bool_)


def variable_names(controller: Controller) -> list[str]:
    return [name.removeprefix(".") for name in _numbers_in(controller, "", _DEEPEST_LISTING)]


def _numbers_in(value: Any, name: str, depth: int) -> Iterator[str]:
    if _is_number(value):
        yield name
    elif depth and (isinstance(value, list | tuple) or getattr(value, "ndim", 0)):
        for index, item in enumerate(value):
            yield from _numbers_in(item, f"{name}[{index}]", depth - 1)
    elif depth:
        members = value if isinstance(value, Mapping) else getattr(value, "__dict__", {})
        for key, member in members.items():
            if isinstance(key, str) and key.isidentifier() and not key.startswith("_"):
                yield from _numbers_in(member, f"{name}.{key}", depth - 1)
