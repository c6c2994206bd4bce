"""The stops that `run` and `view` take as arguments."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..errors import InputError
from .simulation import Simulation

Texts = str | Iterable[str]


@dataclass(frozen=True)
class Stops:
    conditions: tuple[str, ...] = ()
    lines: tuple[str, ...] = ()
    uids: Sequence[int] | None = None

    @classmethod
    def of(cls, until: Texts, breaks: Texts, uids: Sequence[int] | None) -> "Stops":
        conditions, lines = (
            (given,) if isinstance(given, str) else (*given,) for given in (until, breaks)
        )
        if uids is not None and not (conditions or lines):
            raise InputError("has no effect without --until or --break", key="uids")
        return cls(conditions, lines, uids)

    def set_in(self, simulation: Simulation) -> Simulation:
        for condition in self.conditions:
            simulation.stop_when(condition, self.uids)
        for line in self.lines:
            simulation.stop_at(line, self.uids)
        return simulation
