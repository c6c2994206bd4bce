"""The table that says which well-mixed model a scenario's robots are meant to follow."""

from typing import Annotated, Literal

from pydantic import Field

from .fields import Integer, Interval, Number, Table

Rate = Annotated[Number, Field(ge=0, le=1000)]
CountPair = Annotated[
    tuple[Annotated[Integer, Field(ge=0)], ...], Field(min_length=2, max_length=2)
]


class WellMixed(Table):
    """Only `compare` reads this; it changes nothing in a run. X and Y are `consensus.states`."""

    model: Literal["voter", "cross-inhibition"]
    update_period_s: Interval
    qx: Rate = 1.0
    qy: Rate = 1.0
    noise: Rate = 0.0
    noise_type: Annotated[Integer, Field(ge=1, le=2)] = 1
    zealots: CountPair | None = None
    start: CountPair | None = None
