"""Recognise the loops with which `_delay_ms` and `_delay_us` burn time."""

from collections.abc import Mapping
from typing import NamedTuple, cast

from .site import Site
from .state import Z


class Countdown(NamedTuple):
    registers: list[int]  # that hold the count, from the lowest byte
    round_cycles: int


def countdown_at(sites: Mapping[int, Site], head: int) -> Countdown | None:
    """Match a loop that does nothing but subtract one from a counter until it is zero."""
    site = sites[head]
    name, register = site.instruction.name, cast(int, site.operands.get("d"))
    if name not in ("DEC", "SBIW", "SUBI") or site.operands.get("k", 1) != 1:
        return None
    registers = [register, register + 1] if name == "SBIW" else [register]
    cycles = site.instruction.cycles
    while following := sites.get(site.following):
        site, cycles = following, cycles + 1
        if site.instruction.name == "BRBC" and site.operands["s"] == Z:
            return Countdown(registers, cycles + 1) if site.successors[1] == head else None
        if (name, site.instruction.name, site.operands.get("k")) != ("SUBI", "SBCI", 0):
            break
        if site.operands["d"] in registers or len(registers) == 4:
            break
        registers.append(cast(int, site.operands["d"]))
    return None
