"""Where ways through translated code meet, keep values in the host's registers across that."""

from collections.abc import Sequence
from functools import reduce
from operator import and_, or_
from typing import NamedTuple

from .path import Path, places_in
from .site import FIRST_FLAG
from .steadiness import prefix_for
from .values import Number, Value
from .wide import known_whole, split


class Unit(NamedTuple):
    """Neighbouring registers that travel as one number."""

    first: int
    size: int

    def parts(self, path: Path) -> tuple[Number, ...]:
        return tuple(path.read(self.first + byte) for byte in range(self.size))

    def assign(self, path: Path, phi: Value) -> None:
        # LLVM sees through the mask, which tells `wide.py` how large the value is.
        parts = split(phi & 256**self.size - 1, self.size)
        path.values |= dict(enumerate(parts, self.first))


def _is_same(values: Sequence[object]) -> bool:
    return all(value is values[0] or value == values[0] for value in values)


def merge(paths: Sequence[Path], live: int) -> Path:
    """Lead ways together, and return the one that goes on."""
    out = paths[0].out
    known = live & reduce(and_, (sum(1 << place for place in path.values) for path in paths))
    differing = sum(
        1 << place for place in places_in(known) if not _is_same([p.values[place] for p in paths])
    )
    same_stack = _is_same([(path.stack_base, path.stack_offset) for path in paths])
    for path in paths:
        with out.within(path.block):
            _prepare(path, live & ~known, same_stack)
    units = _units(paths, differing)
    sources = [_sources(paths, [_joined(path, unit) for path in paths]) for unit in units]
    # The shortest way then has nothing to add, and so needs no code of its own.
    least_cycles = min(path.fixed_cycles for path in paths)
    cycles = _sources(paths, [path.cycles + (path.fixed_cycles - least_cycles) for path in paths])

    out.meet([path.block for path in paths])
    merged = _common(paths, known, same_stack)
    for unit, (names, slope) in zip(units, sources, strict=True):
        unit.assign(merged, out.phi(names, prefix_for(slope)))
    merged.cycles, merged.fixed_cycles = out.phi(cycles[0]), least_cycles
    return merged


def _prepare(path: Path, forgotten: int, same_stack: bool) -> None:
    """Put into the CPU record what the other ways have there."""
    path.out.depend_on(*(value for at, value in path.values.items() if forgotten >> at & 1))
    path.flush_changes()
    if same_stack:
        path.save_registers(forgotten)
    else:
        path.save(forgotten)


def _joined(path: Path, unit: Unit) -> Number:
    with path.out.within(path.block):
        return path.join(unit.parts(path))


def _units(paths: Sequence[Path], mask: int) -> list[Unit]:
    units = []
    while mask:
        first = next(places_in(mask))
        size = next(size for size in (4, 2, 1) if _is_one_number(paths, Unit(first, size), mask))
        units.append(Unit(first, size))
        mask &= -1 << first + size
    return units


def _is_one_number(paths: Sequence[Path], unit: Unit, mask: int) -> bool:
    first, size = unit
    if size == 1:
        return True
    if first % 2 or first + size > FIRST_FLAG or ~mask >> first & 2**size - 1:
        return False
    for path in paths:
        parts = unit.parts(path)
        if parts in path.joined or known_whole(parts) is not None:
            return True
    return False


def _sources(paths: Sequence[Path], values: Sequence[Number]) -> tuple[list[tuple[str, str]], int]:
    """Compute each way's value, and return their names and the slope that they have in common."""
    out = paths[0].out
    slopes = {out.slope(value) for value in values}
    slope, names = (slopes.pop() or 0) if len(slopes) == 1 else 0, []
    for path, value in zip(paths, values, strict=True):
        with out.within(path.block):
            out.depend_on(value, slope=slope)
            names.append((out.name(value), path.block.label))
    return names, slope


def _common(paths: Sequence[Path], known: int, same_stack: bool) -> Path:
    first, *others = paths
    merged = first.fork(first.out.block)
    merged.values = {place: first.values[place] for place in places_in(known)}
    merged.unsaved = known & reduce(or_, (path.unsaved for path in paths))
    for name in ("written", "resaved", "stack_unsaved"):
        setattr(merged, name, reduce(or_, (getattr(path, name) for path in paths)))
    merged.checks = reduce(and_, (path.checks for path in paths))
    merged.joined = {
        parts: whole
        for parts, whole in first.joined.items()
        if all(other.joined.get(parts) is whole for other in others)
    }
    if not _is_same([path.stores for path in paths]):
        merged.note_store()
        merged.pushed = {}
    if not _is_same([path.restart for path in paths]):
        merged.restart = None
    if not same_stack:
        merged.stack_base, merged.stack_offset, merged.pushed = None, 0, {}
    if not same_stack or not _is_same([path.safe_offsets for path in paths]):
        merged.safe_offsets = range(0)
    return merged


class Loop:
    """The top of a loop. Registers that the loop writes stay in the host's from round to round."""

    def __init__(self, path: Path, written: int, wide: int, kept: int) -> None:
        """Go on in the loop. `wide` marks the pairs that it uses whole, and it reads `kept`."""
        self._out = out = path.out
        self._mask, self._units = written, _static_units(written, wide)
        for unit in _static_units(kept, wide):
            path.join(unit.parts(path))
        self._sources: list[list[tuple[str, str]]] = [[] for _ in range(len(self._units) + 2)]
        self._add_sources(path)
        out.meet([path.block])
        path.block, self._label, self._lines = out.block, out.block.label, out.block.lines
        self._phis = [Value("%" + out.fresh_label()) for _ in self._sources]
        for unit, phi in zip(self._units, self._phis, strict=False):
            unit.assign(path, phi)
        out.block.steady_ticks, path.cycles = self._phis[-2:]
        path.fixed_cycles = 0
        path.unsaved, path.resaved = path.unsaved | written, path.resaved | written
        self.start_cycles = path.cycles

    def work_out_next_round(self, path: Path) -> None:
        """Do so before the poll, which can then be the branch that goes round."""
        # Hidden from LLVM, which would rewrite the count in ways that need more registers.
        path.cycles = Value('call i64 asm "", "=r,0"(i64 {0}) #1', path.total_cycles())
        path.fixed_cycles = 0
        for unit in self._units:
            self._out.name(path.join(unit.parts(path)))

    def _add_sources(self, path: Path) -> None:
        values = [*(path.join(unit.parts(path)) for unit in self._units)]
        self._out.depend_on(*values, path.total_cycles())
        values += [self._out.block.steady_ticks, path.total_cycles()]
        for sources, value in zip(self._sources, values, strict=True):
            sources.append((self._out.name(value), self._out.block.label))

    def repeat(self, path: Path, live: int) -> None:
        """End a way by going round again."""
        path.save(live & ~self._mask)
        self._add_sources(path)
        self._out.statement(f"br label %{self._label}")

    def close(self) -> None:
        """Write the phis, once every way round is known."""
        for phi, sources in zip(self._phis, self._sources, strict=True):
            choices = ", ".join(f"[{name}, %{label}]" for name, label in sources)
            self._lines.insert(1, f"{phi.template} = phi i64 {choices}")


def _static_units(mask: int, wide: int) -> list[Unit]:
    pairs = [at for at in range(0, FIRST_FLAG, 2) if mask >> at & 3 == 3 and wide >> at & 3]
    singles = mask & ~sum(3 << at for at in pairs)
    return [Unit(at, 2) for at in pairs] + [Unit(at, 1) for at in places_in(singles)]
