"""Check the arguments that `view` and `render` share."""

import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real

from ..errors import InputError, nearest_match

RECORDED_OVERLAYS = ("trails", "ranges", "uids")
OVERLAYS = (*RECORDED_OVERLAYS, "messages")
Size = tuple[int, int] | str

_SIDE_PX = range(160, 7681)


def checked_overlays(show: str | Iterable[str], known: Sequence[str] = OVERLAYS) -> set[str]:
    """Accept a list of names, or names with commas between them."""
    given = ",".join([show] if isinstance(show, str) else show)
    names = set(given.lower().replace(",", " ").split())
    for name in sorted(names.difference(known)):
        if name in OVERLAYS:
            fix = "View the scenario itself to see them."
            raise InputError(f"a run does not record its {name}", key="show", fix=fix)
        raise InputError(f"'{name}' cannot be shown", key="show", fix=nearest_match(name, known))
    return names


def checked_size(size: Size) -> tuple[int, int]:
    """Accept (1280, 720) or "1280x720"."""
    sides: Sequence[object] = size if isinstance(size, tuple | list) else ()
    if isinstance(size, str) and (match := re.fullmatch(r"\s*(\d+)\s*[xX,\xd7]\s*(\d+)\s*", size)):
        sides = int(match[1]), int(match[2])
    usable = [int(side) for side in sides if isinstance(side, Integral) and int(side) in _SIDE_PX]
    if len(sides) != 2 or len(usable) != 2:
        fix = f"Write it as 1280x720, with each side from {_SIDE_PX[0]} to {_SIDE_PX[-1]} pixels."
        raise InputError(f"{size!r} is not a usable width and height", key="size", fix=fix)
    return usable[0], usable[1]


def checked_number(value: object, key: str, low: float, high: float) -> float:
    if not isinstance(value, Real) or not low <= float(value) <= high:
        fix = f"Use a number from {low:,.10g} to {high:,.10g}."
        raise InputError(f"{value!r} is out of range", key=key, fix=fix)
    return float(value)
