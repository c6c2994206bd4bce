"""What a rule of `check` consists of."""

from collections.abc import Callable
from typing import NamedTuple

from .subject import Monitor, Subject


class Rule(NamedTuple):
    name: str
    why: str
    """What the fault does on a real robot."""
    fix: str
    monitors: tuple[Callable[[Subject], Monitor], ...] = ()
    """Each is made for every group in every trial, and reports what it finds."""
