"""What a rule of `check` consists of."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..firmware.source_map import SourceMap
from .findings import Findings
from .subject import Monitor, Subject
from .trials import Trial


class Rule(NamedTuple):
    name: str
    why: str
    """What the fault does on a real robot."""
    fix: str
    monitors: tuple[Callable[[Subject], Monitor], ...] = ()
    """Each is made for every group in every trial, and reports what it finds."""
    experiment: Callable[[Trial, Sequence[SourceMap | None], Findings], None] | None = None
    """Makes runs of its own, from the first trial and the firmware of each group."""
