"""The tables of the overhead controller, which speaks to all robots at once."""

from typing import Annotated

from pydantic import Field

from .fields import Byte, Integer, Interval, Number, PythonObject, Table, Time
from .limits import MAX_ARK_CELLS, MAX_REPEATS


class Broadcast(Table):
    at_s: Time
    type: Byte
    data: Annotated[tuple[Byte, ...], Field(max_length=9)] = ()
    repeat: Annotated[Integer, Field(ge=1, le=MAX_REPEATS)] = 1
    every_s: Interval = 0.1


class Ark(Table):
    start_s: Time = 1.0
    every_s: Interval = 4.0
    cells: Annotated[Integer, Field(ge=1, le=MAX_ARK_CELLS)] = 16


class Overhead(Table):
    # ARK gives each message 50 ms: TIMEPERMSG_ms in ohc/serialconn.h of DiODeProject/KilobotArena.
    # A message is on the air for 4.4 ms, so no controller could send many more than 200.
    messages_per_s: Annotated[Number, Field(ge=0.001, le=200)] = 20.0
    function: PythonObject | None = None
    every_s: Interval = 0.1
    broadcasts: tuple[Broadcast, ...] = ()
    ark: Ark | None = None
