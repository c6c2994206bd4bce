"""Turn pydantic's findings into one message that names the key, the cause and the fix."""

import re
from collections.abc import Iterator
from typing import Any, get_args, get_origin

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ...errors import InputError, nearest_match
from ..schema.fields import UNKNOWN_KEY, Table, shown
from ..schema.settings import Settings

_EXPECTED = {
    "bool": "true or false",
    "dict": "a table",
    "finite": "a finite number",
    "float": "a number",
    "int": "a whole number",
    "model": "a table",
    "path": "a file name",
    "string": "text",
    "tuple": "a list",
}
_BOUNDS = {"gt": "more than", "ge": "at least", "lt": "less than", "le": "at most"}


def schema_tables(
    table: type[Table] = Settings, prefix: str = ""
) -> Iterator[tuple[str, type[Table]]]:
    """Yield each table with its keys' prefix: "0" is an index, "NAME" a name of the user's."""
    yield prefix, table
    for name, field in table.model_fields.items():
        origin: Any = get_origin(field.annotation)
        step = {tuple: "0.", dict: "NAME."}.get(origin, "")
        for inner in (field.annotation, *get_args(field.annotation)):
            if get_origin(inner) is None and isinstance(inner, type) and issubclass(inner, Table):
                yield from schema_tables(inner, f"{prefix}{name}.{step}")


def schema_keys() -> list[str]:
    """Every dotted key of a scenario."""
    return [prefix + name for prefix, table in schema_tables() for name in table.model_fields]


def first_problem(error: ValidationError) -> InputError:
    """Describe the first finding; later ones often follow from it."""
    finding = error.errors(include_url=False)[0]
    key = ".".join(map(str, finding["loc"]))
    own = finding.get("ctx", {}).get("error")
    if not isinstance(own, InputError):
        cause, fix = _explain(finding, key)
        return InputError(cause, key=key, fix=fix)
    fix = _proper_place(own.key, own.fix) if own.cause == UNKNOWN_KEY else own.fix
    return InputError(own.cause, key=".".join(filter(None, (key, own.key))), fix=fix)


def _proper_place(name: str, nearest: str) -> str:
    """A real key in the wrong table is a common slip, since TOML tables have no visible end."""
    places = [key for key in schema_keys() if key.rpartition(".")[2] == name]
    if places == [name]:
        return f"It belongs at the top level: write {name} above the first [table]."
    quoted = " or ".join(f"'{place}'" for place in sorted(places))
    return f"Did you mean {quoted}?" if 0 < len(places) <= 2 else nearest


def _explain(finding: ErrorDetails, key: str) -> tuple[str, str]:
    kind, given, context = finding["type"], finding["input"], finding.get("ctx", {})
    if kind == "missing":
        example = 'Add a [[robots]] table, with count = 10 and firmware = "walk.c" for example.'
        return "is missing", example if key == "robots" else "Add it: it has no default."
    for bound, words in _BOUNDS.items():
        if bound in context:
            limit = f"{context[bound]:,}".removesuffix(".0")
            size = "small" if bound.startswith("g") else "large"
            return f"{shown(given)} is too {size}", f"It must be {words} {limit}."
    if kind in ("too_long", "too_short", "string_too_short"):
        if kind == "too_long":
            return "is too long", f"Its length can be at most {context['max_length']:,}."
        return "is too short", f"Its length must be at least {context['min_length']:,}."
    if kind == "literal_error":
        choices = re.findall(r"'(.*?)'", context["expected"])
        typed = given if isinstance(given, str) else ""
        return f"{shown(given)} is not one of the choices", nearest_match(typed, choices)
    if kind == "tuple_type" and isinstance(given, dict):
        return "is one table, but must be a list of them", f"Write [[{key}]], in double brackets."
    if kind in ("model_type", "dict_type") and isinstance(given, list) and "." not in key:
        return "is a list, but must be one table", f"Write [{key}], in single brackets."
    if expected := _EXPECTED.get(kind.partition("_")[0]):
        hint = (
            "Write it with a decimal point, and without a unit." if kind == "float_parsing" else ""
        )
        return f"{shown(given)} is not {expected}", hint
    return f"{shown(given)} cannot be used ({finding['msg']})", ""
