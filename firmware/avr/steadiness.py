"""Make translated code report for how many more ticks it would do exactly the same.

Most passes of loop() only compare `kilo_ticks` with a deadline and return. If such a pass changed
no memory, the next one can differ only through `kilo_ticks`. So wherever a value that derives from
it decides something, the code also works out how many ticks remain until that decision flips. The
simulator then leaves out the passes in between.

Three things keep a derived value from passing for a constant:

- Every value is an expression of named leaves, and a leaf's slope is part of its name. No rewriting
  of an expression can lose it.
- An operation that is not listed here makes its result unknown, which allows no tick at all.
- A value leaves an expression only through `statement`, which accounts for it, or through a
  register, which `Path.hand_over` accounts for. room.py keeps pointers away from `kilo_ticks`.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import NamedTuple, cast

from .ir import Block, FunctionWriter, Odds
from .values import Number, Value, comparison_in, equal, without_mask

TICKS_BYTES = 4
_PREFIXES = {0: "n", 1: "rising", -1: "falling"}


class Drift(NamedTuple):
    """A value grows by `slope` with each tick, for as many ticks as the least of `bounds`.

    Bounds are unsigned, so a negative one means for ever.
    """

    slope: int
    bounds: tuple[Number, ...]


_CONSTANT = Drift(0, ())


def prefix_for(slope: int) -> str:
    """Return how the name of a leaf with this slope must start."""
    return _PREFIXES[slope]


def _leaf_drift(leaf: Value) -> Drift:
    name = leaf.template
    return Drift(name.startswith("%rising") - name.startswith("%falling"), ())


def _least(a: Number, b: Number) -> Number:
    return a if b == -1 else Value("call i64 @llvm.umin.i64(i64 {0}, i64 {1})", a, b)


def _ticks_in_block(value: Number, slope: int, bits: int) -> Number:
    """Return for how many ticks a value changes only in its lowest bits."""
    mask = (1 << bits) - 1
    return (value ^ mask if slope > 0 else value) & mask


def _comparison_bound(predicate: str, difference: Number, slope: int) -> Number:
    """Return for how many ticks `difference`, compared with 0, gives the same answer."""
    if predicate in ("slt", "sge"):
        return -1 - difference if slope > 0 else difference
    ahead = 0 - difference if slope > 0 else difference
    return ahead - 1 + equal(ahead, 0)


def _operation_drift(value: Value, slopes: list[int]) -> Drift | None:
    """Return how an operation on drifting operands drifts, or None if that is not known."""
    words, first, last = value.template.split(), value.operands[0], value.operands[-1]
    opcode, in_order, slope = words[0], "{1}, {0}" not in value.template, slopes[0]
    if all(slopes) and len(slopes) > 1:  # They would cancel, unless a tick came between the reads.
        return None
    if opcode in ("add", "sub"):
        slope = sum(slopes) if opcode == "add" else (slope - slopes[1]) * (1 if in_order else -1)
        return Drift(slope, ())
    if opcode == "icmp" and words[1] in ("slt", "sge", "eq", "ne"):
        slope, difference = slope - sum(slopes[1:]), first - (last if len(slopes) == 2 else 0)
        return Drift(0, (_comparison_bound(words[1], difference, slope),))
    if opcode == "zext":
        return Drift(slope, ())
    if opcode == "trunc":
        return Drift(slope, (_ticks_in_block(first, slope, int(words[-1][1:])),))
    if opcode == "sext":  # its top bit must stay
        unsigned = Value(f"zext {words[1]} {{0}} to i64", first)
        return Drift(slope, (_ticks_in_block(unsigned, slope, int(words[1][1:]) - 1),))
    if not in_order or any(slopes[1:]):
        return None
    if opcode == "udiv":
        remainder = first - value * last
        return Drift(0, (last - 1 - remainder if slope > 0 else remainder,))
    if opcode in ("lshr", "ashr") and isinstance(last, int):
        return Drift(0, (_ticks_in_block(first, slope, last),))
    if opcode == "and" and isinstance(last, int) and last > 0:
        # The lowest run of ones keeps the slope, and a run of zeros hides it.
        keeps = last & 1
        run = last ^ last + 1 if keeps else last ^ last - 1
        kept = value if keeps else first  # so that the bits above need not be computed
        return Drift(slope * keeps, (_ticks_in_block(kept, slope, run.bit_length() - 1),))
    return None


class SteadinessWriter(FunctionWriter):
    """Follows `kilo_ticks` from where it is loaded to where it has an effect."""

    def __init__(self, name: str, ticks_address: int) -> None:
        super().__init__(name)
        self._ticks = range(ticks_address, ticks_address + TICKS_BYTES)
        self._drifts: dict[Value, Drift | None] = {}
        self._is_watching, self._has_drifting_leaf = True, False

    def fresh_label(self, prefix: str = "n") -> str:
        self._has_drifting_leaf |= prefix != "n"
        return super().fresh_label(prefix)

    def get_memory(self, address: Number, size: int = 1) -> Value:
        """Load from the data space. A pointer must have been checked for room."""
        ticks = self._ticks
        if not isinstance(address, int) or address + size <= ticks.start or address >= ticks.stop:
            return self.get("memory", address, size)
        if address < ticks.start or address + size > ticks.stop:
            self.note_unsteady()
            return self.get("memory", address, size)
        # The simulator allows no more ticks than are left until the count wraps round.
        whole = self.get("memory", ticks.start, TICKS_BYTES, prefix_for(1))
        if size == TICKS_BYTES:
            return whole
        return whole >> 8 * (address - ticks.start) & (1 << 8 * size) - 1

    def statement(self, template: str, *operands: Number) -> None:
        self.depend_on(*operands)
        super().statement(template, *operands)

    @contextmanager
    def unwatched(self) -> Iterator[None]:
        """Write values that are accounted for in another way."""
        was_watching, self._is_watching = self._is_watching, False
        yield
        self._is_watching = was_watching

    def note_unsteady(self) -> None:
        self.block.steady_ticks = 0

    def slope(self, value: Number) -> int | None:
        drift = self._drift(value)
        return drift.slope if drift else None

    def varies(self, value: Number) -> bool:
        return self._drift(value) != _CONSTANT

    def depend_on(self, *values: Number, slope: int = 0) -> None:
        """Report that what the code does from here on relies on these values having a slope."""
        if not self._is_watching or not (self._has_drifting_leaf or slope):
            return
        drifts = [self._drift(value) for value in values]
        if any(drift is None or drift.slope != slope for drift in drifts):
            self.note_unsteady()
            return
        self._report(bound for drift in drifts if drift for bound in drift.bounds)

    def branch_off(self, condition: Number, odds: Odds = Odds.UNKNOWN) -> Block:
        if not (sides := self._bounds_by_answer(condition)):
            return super().branch_off(condition, odds)
        with self.unwatched():
            taken = super().branch_off(condition, odds)
        for block, bounds in zip((self.block, taken), sides, strict=True):
            with self.within(block):
                self._report(bounds)
        return taken

    def _bounds_by_answer(self, condition: Number) -> list[tuple[Number, ...]] | None:
        """For an ordering of a drifting value, return the bounds if it gives 0, and if it gives 1.

        One answer lasts until the value wraps round. The other flips, and no later than that.
        """
        if not (self._is_watching and self.varies(condition)):
            return None
        comparison, is_negated = comparison_in(condition)
        if not comparison.template.startswith("icmp slt") or len(comparison.operands) != 2:
            return None
        (a, b), (of_a, of_b) = comparison.operands, map(self._drift, comparison.operands)
        if of_a is None or of_b is None or bool(of_a.slope) == bool(of_b.slope):
            return None
        moving, fixed = (a, b) if of_a.slope else (b, a)
        lasting = inherited = of_a.bounds + of_b.bounds
        unmasked, mask = without_mask(moving)
        if isinstance(fixed, int) and 0 <= fixed <= mask:
            inherited = cast(Drift, self._drift(unmasked)).bounds
        if of_a.slope > of_b.slope:
            sides = [lasting, (*inherited, b - 1 - a)]
        else:
            sides = [(*inherited, a - b), lasting]
        return sides[::-1] if is_negated else sides

    def _report(self, found: Iterable[Number]) -> None:
        bounds = [bound for bound in dict.fromkeys(found) if bound not in self.block.reported]
        if not bounds or self.block.steady_ticks == 0:
            return
        self.block.steady_ticks = reduce(_least, [*bounds, self.block.steady_ticks])
        self.block.reported |= {*bounds}
        self.name(self.block.steady_ticks)  # now, so that its operands need not be kept

    def _save_report(self, *operands: Number) -> None:
        self.depend_on(*operands)
        if (ticks := self.block.steady_ticks) != -1:
            with self.unwatched():
                self.put(
                    "steady_ticks", 0 if ticks == 0 else _least(ticks, self.get("steady_ticks"))
                )

    @contextmanager
    def aside(self, condition: Number) -> Iterator[None]:
        with super().aside(condition):
            before = self.block.steady_ticks
            yield
            if self.block.steady_ticks is not before:
                self._save_report()

    def meet(self, blocks: Sequence[Block]) -> None:
        first, sources = blocks[0].steady_ticks, []
        for block in blocks:
            with self.within(block):
                sources.append((self.name(block.steady_ticks), block.label))
        super().meet(blocks)
        is_same = all(block.steady_ticks is first for block in blocks)
        self.block.steady_ticks = first if is_same else self.phi(sources)

    def stop(self, reason: Number, pc: Number, cycles: Number) -> None:
        self._save_report(reason, pc, cycles)
        super().stop(reason, pc, cycles)

    def continue_in(self, code: Value, cycles: Number) -> None:
        self._save_report(code, cycles)
        super().continue_in(code, cycles)

    def continue_in_stepper(self, pc: Number, cycles: Number) -> None:
        with self.unwatched():  # It assumes the worst.
            self.block.steady_ticks = -1
            super().continue_in_stepper(pc, cycles)

    def _drift(self, value: Number) -> Drift | None:
        drifts = self._drifts
        if not self._has_drifting_leaf or isinstance(value, int):
            return _CONSTANT
        waiting = [value]
        while waiting:
            top = waiting[-1]
            parts = [part for part in top.operands if isinstance(part, Value)]
            if top in drifts:
                waiting.pop()
            elif missing := [part for part in parts if part not in drifts]:
                waiting += missing
            else:
                drifts[top] = self._combine(top) if top.operands else _leaf_drift(top)
        return drifts[value]

    def _combine(self, value: Value) -> Drift | None:
        found = (self._drifts[p] if isinstance(p, Value) else _CONSTANT for p in value.operands)
        operands = [drift for drift in found if drift is not None]
        if len(operands) < len(value.operands):
            return None
        slopes = [drift.slope for drift in operands]
        own = _operation_drift(value, slopes) if any(slopes) else _CONSTANT
        if own is None:
            return None
        bounds = (bound for drift in (*operands, own) for bound in drift.bounds)
        return Drift(own.slope, tuple(dict.fromkeys(bounds)))
