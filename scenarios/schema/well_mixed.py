"""The table that says which well-mixed model a scenario's robots are meant to follow."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, PlainValidator, model_validator

from ...errors import InputError, nearest_match
from .fields import Integer, Interval, Number, Table, shown
from .limits import MAX_ROBOTS

MOST_RATE = 1000
Rate = Annotated[Number, Field(ge=0, le=MOST_RATE)]
_EQUATION_FIX = 'Write it like "U + A -> A + A", with the same robots in order on both sides.'
_MOST_AGENTS = 9


def _counts(value: Any) -> tuple[int, ...] | dict[str, int]:
    counts = value.values() if isinstance(value, Mapping) else value
    is_shaped = isinstance(value, Mapping) or (isinstance(value, list | tuple) and len(value) == 2)
    if not is_shaped or not all(
        type(n) in (int, float) and 0 <= n <= MAX_ROBOTS and n % 1 == 0 for n in counts
    ):
        fix = "Give whole numbers by state, as in { A = 5, B = 5 }, or a pair for two options."
        raise InputError(f"{shown(value)} does not count robots", fix=fix)
    if isinstance(value, Mapping):
        return {str(name): int(count) for name, count in value.items()}
    return tuple(map(int, value))


def _rate_or_product(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if type(value) not in (int, float) or not 0 <= value <= MOST_RATE:
        fix = f'Give a number from 0 to {MOST_RATE:,}, or a product such as "2 * alpha".'
        raise InputError(f"{shown(value)} is not a rate", fix=fix)
    return float(value)


Counts = Annotated[Any, PlainValidator(_counts)]


class Equation(NamedTuple):
    """The states of the robots that meet, and of the same robots afterwards."""

    before: tuple[str, ...]
    after: tuple[str, ...]

    def __str__(self) -> str:
        return f"{' + '.join(self.before)} -> {' + '.join(self.after)}"


def parse_equation(text: str, states: Collection[str]) -> Equation:
    sides = re.split("->|\N{RIGHTWARDS ARROW}", text)
    if len(sides) != 2:
        raise InputError("is not an equation", fix=_EQUATION_FIX)
    before, after = (_side(side, states) for side in sides)
    if len(before) != len(after):
        raise InputError(
            f"turns {len(before)} robots into {len(after)}, but the swarm has a fixed size: no "
            "robot is made or destroyed",
            fix=(
                'Say what becomes of each. Give one that drops out a state, as in "A + B -> A + U".'
            ),
        )
    if sorted(before) == sorted(after):
        raise InputError("changes no count", fix=_EQUATION_FIX)
    return Equation(before, after)


def _side(text: str, states: Collection[str]) -> tuple[str, ...]:
    agents: list[str] = []
    for term in (term.strip() for term in text.split("+")):
        found = None if term in states else re.fullmatch(r"([1-9])\s*\*?\s*(.+)", term)
        times, name = (int(found[1]), found[2]) if found else (1, term)
        if name not in states and name not in ("", "0", "\N{EMPTY SET}"):
            raise InputError(f"no state is named '{name}'", fix=nearest_match(name, states))
        agents += [name] * (times * (name in states))
    if len(agents) > _MOST_AGENTS:
        raise InputError(f"has more than {_MOST_AGENTS} robots meet")
    return tuple(agents)


class WellMixed(Table):
    """This changes nothing in a run. In a named `model`, X and Y are `consensus.states`."""

    model: Literal["voter", "cross-inhibition"] | None = None
    reactions: dict[str, Annotated[Any, PlainValidator(_rate_or_product)]] = {}  # noqa: RUF012
    rates: dict[str, Rate] = {}  # noqa: RUF012
    update_period_s: Interval | None = None
    qx: Rate = 1.0
    qy: Rate = 1.0
    noise: Rate = 0.0
    noise_type: Annotated[Integer, Field(ge=1, le=2)] = 1
    zealots: Counts | None = None
    start: Counts | None = None

    @property
    def names_a_model(self) -> bool:
        return bool(self.model or self.reactions)

    def rate_of(self, equation: str) -> float:
        """Return a reaction's rate per update: a number, or a product of numbers and `rates`."""
        given = self.reactions[equation]
        if not isinstance(given, str):
            return float(given)
        rate, key = 1.0, f"reactions.{equation}"
        for sign, factor in re.findall(r"(^|[*/])([^*/]*)", given):
            value = self._factor(factor.strip(), key)
            rate *= (1 / value if value else math.inf) if sign == "/" else value
        if not 0 <= rate <= MOST_RATE:
            raise InputError(f"{given!r} is not a rate from 0 to {MOST_RATE:,}", key=key)
        return rate

    def _factor(self, text: str, key: str) -> float:
        if text in self.rates:
            return self.rates[text]
        try:
            return float(text)
        except ValueError:
            fix = nearest_match(text, self.rates) or "Name it in [well_mixed.rates]."
            raise InputError(f"no rate is named '{text}'", key=key, fix=fix) from None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("model", "reactions", required=False)
        if self.names_a_model and self.update_period_s is None:
            fix = "Add it: it gives the seconds in one unit of the model's time."
            raise InputError("is missing", key="update_period_s", fix=fix)
        if not self.model:
            self._refuse_unused("qx", "qy", "noise", "noise_type", where="without a named model")
        for equation in self.reactions:
            self.rate_of(equation)
        used = {f.strip() for rate in self.reactions.values() for f in re.split("[*/]", str(rate))}
        for name in self.rates.keys() - used:
            raise InputError("is used by no reaction", key=f"rates.{name}", fix="Remove it.")
        return self

    def check_states(self, states: Collection[str]) -> None:
        for equation in self.reactions:
            try:
                parse_equation(equation, states)
            except InputError as error:
                key = f'well_mixed.reactions."{equation}"'
                raise InputError(error.cause, key=key, fix=error.fix) from None
        for key in ("zealots", "start"):
            counts = getattr(self, key)
            for name in counts.keys() - states if isinstance(counts, dict) else ():
                fix = nearest_match(name, states)
                raise InputError(f"no state is named '{name}'", key=f"well_mixed.{key}", fix=fix)
