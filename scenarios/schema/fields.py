"""The base of every table in a scenario, and the kinds of value that tables share."""

import inspect
import math
import re
import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from types import FunctionType
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

from ...errors import InputError, nearest_match
from .limits import MAX_DURATION_S, MAX_LENGTH_MM, MIN_INTERVAL_S

UNKNOWN_KEY = "unknown key"


class Table(BaseModel):
    """A TOML table. Its validators raise `InputError` with a key relative to the table."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    # The commonest slip is to leave out the unit.
                    longer = [name for name in cls.model_fields if name.startswith(f"{key}_")]
                    fix = nearest_match(longer[0] if longer else str(key), cls.model_fields)
                    raise InputError(UNKNOWN_KEY, key=str(key), fix=fix)
        return data

    def __eq__(self, other: object) -> bool:
        """Tables are equal if their settings are, wherever those came from."""
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(tuple(value for value in vars(self).values() if not isinstance(value, dict)))

    def _given(self, *keys: str) -> list[str]:
        """Return those of `keys` that differ from their defaults."""
        fields = type(self).model_fields
        return [
            key
            for key in keys
            if getattr(self, key) != fields[key].get_default(call_default_factory=True)
        ]

    def _one_of(self, *keys: str, required: bool = True) -> None:
        given = self._given(*keys)
        if len(given) > 1:
            raise InputError(f"has both {given[0]} and {given[1]}", fix="Keep one of them.")
        if required and not given:
            raise InputError(f"needs {', '.join(keys[:-1])} or {keys[-1]}")

    def _refuse_unused(self, *keys: str, where: str) -> None:
        if given := self._given(*keys):
            raise InputError(f"has no effect {where}", key=given[0], fix="Remove it.")


def shown(value: Any) -> str:
    """Spell a value briefly, and as TOML does, for a message."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 128:
        return "a number this large"
    try:
        text = repr(list(value) if isinstance(value, tuple) else value)
    except ValueError:  # Python refuses to spell integers of thousands of digits.
        return "this value"
    return text if len(text) <= 60 else f"{text[:57]}..."


def _refuse_booleans(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"{shown(value)} is not a number")
    return value


def _probability(value: Any) -> Any:
    if isinstance(_refuse_booleans(value), int | float) and not 0 <= value <= 1:
        fix = "Use a value from 0 to 1; for 20%, write 0.2."
        raise InputError(f"{shown(value)} is not a fraction", fix=fix)
    return value


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"{shown(value)} is not a pair of numbers", fix="Write it as [x, y].")
    return value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple | range) else [value]


_NUMERIC = BeforeValidator(_refuse_booleans)
_Item = TypeVar("_Item")

Number = Annotated[float, _NUMERIC]
Integer = Annotated[int, _NUMERIC]
Fraction = Annotated[float, BeforeValidator(_probability), Field(ge=0, le=1)]
Time = Annotated[Number, Field(ge=0, le=MAX_DURATION_S)]
Interval = Annotated[Number, Field(ge=MIN_INTERVAL_S, le=MAX_DURATION_S)]
Length = Annotated[Number, Field(ge=0.001, le=MAX_LENGTH_MM)]
Coordinate = Annotated[Number, Field(ge=-MAX_LENGTH_MM, le=MAX_LENGTH_MM)]
Point = Annotated[tuple[Coordinate, Coordinate], BeforeValidator(_pair)]
Size = Annotated[tuple[Length, Length], BeforeValidator(_pair)]
Byte = Annotated[Integer, Field(ge=0, le=255)]
OneOrMore = Annotated[tuple[_Item, ...], BeforeValidator(_listed)]


def flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the values of nested tables under dotted names."""
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _preset_value(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_preset_value(name, item) for item in value]
    if isinstance(value, int) and value.bit_length() <= 64:
        return int(value)
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, str) and value.isidentifier():
        return value
    fix = "Give a number, a name from the variable's enum, or a list of them for an array."
    raise InputError(f"{shown(value)} cannot be stored in a variable", key=name, fix=fix)


def _presets(table: Any) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"{shown(table)} is not a table", fix="Write it as { period = 916 }.")
    return {name: _preset_value(name, value) for name, value in flatten(table)}


Presets = Annotated[dict[str, Any], BeforeValidator(_presets)]


def _python_object(value: Any) -> Any:
    if callable(value) or (
        isinstance(value, str) and re.fullmatch(r".+:[\w.<>]+(\([^:]*\))?", value)
    ):
        return value
    fix = 'Write "file.py:Name" or "module:Name".'
    raise InputError(f"{shown(value)} does not name a Python class or function", fix=fix)


def _python_name(value: Any) -> str:
    if isinstance(value, str):
        return value
    bound = [
        f"{name}={_spell_argument(item)}".lstrip("=") for name, item in _bound_arguments(value)
    ]
    while isinstance(value, partial):
        value = value.func
    named = value if hasattr(value, "__qualname__") else type(value)
    arguments = f"({', '.join(bound)})".replace(":", "=") if bound else ""
    return f"{named.__module__}:{named.__qualname__}{arguments}"


def _bound_arguments(value: Any) -> list[tuple[str, Any]]:
    """Return what tells a function from others of its name. What may change in a run does not."""
    if isinstance(value, partial):
        return [
            *_bound_arguments(value.func),
            *(("", item) for item in value.args),
            *value.keywords.items(),
        ]
    if isinstance(value, type):
        found = vars(value).items() if "<" in value.__qualname__ else {}.items()
    elif not isinstance(value, FunctionType):
        found = getattr(getattr(value, "__self__", value), "__dict__", {}).items()
    elif "<" in value.__qualname__:
        parameters = inspect.signature(value).parameters.values()
        defaults = {each.name: each.default for each in parameters}
        found = (dict(inspect.getclosurevars(value).nonlocals) | defaults).items()
    else:
        return []
    return [
        (name, item)
        for name, item in found
        if isinstance(item, int | float | str | tuple) and name[0] != "_"
    ]


def _spell_argument(value: Any) -> str:
    if callable(value):
        return _python_name(value).partition(":")[2]
    text = repr(value.tolist() if hasattr(value, "tolist") else value)
    return text if len(text) <= 40 else f"{text[:24]}...{zlib.crc32(text.encode()):08x}"


PythonObject = Annotated[
    str | Callable[..., Any],
    PlainValidator(_python_object),
    PlainSerializer(_python_name, when_used="json"),
]
