"""Write the LLVM IR of one native function: loads, stores, branches and the ways to leave it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Enum

from .state import CONVENTION, CPU, LONGEST_OVERRUN_CYCLES, POLL, PROGRAM, Stop, offset
from .values import Number, Value, at_least, less, maximum, minimum, narrowed, select, truth

PREAMBLE = """
attributes #0 = { nounwind "no-builtins" }
attributes #1 = { nounwind willreturn memory(none) }
!0 = !{!"branch_weights", i32 1, i32 2000}
!1 = !{!"branch_weights", i32 1, i32 8}
!2 = !{!"branch_weights", i32 8, i32 1}
!3 = !{}
declare i16 @llvm.bswap.i16(i16)
declare i32 @llvm.bswap.i32(i32)
declare i64 @llvm.bswap.i64(i64)
declare i64 @llvm.ctpop.i64(i64)
declare i64 @llvm.umin.i64(i64, i64)
"""
_CPU = Value("%cpu")
_MEMORY = offset(CPU, "memory")


class Odds(Enum):
    """How often a branch is taken."""

    UNKNOWN = ""
    RARELY = ", !prof !0"
    SOMETIMES = ", !prof !1"
    MOSTLY = ", !prof !2"


@dataclass
class Block:
    """Lines that have not been ended yet."""

    label: str  # of the last basic block in them
    lines: list[str]
    names: dict[Value, str] = field(default_factory=dict)  # of what was computed on the way here
    # See steadiness.py: the bounds on the way here, and the least of them.
    reported: frozenset[Number] = frozenset()
    steady_ticks: Number = -1


class FunctionWriter:
    """Appends to one of a function's blocks: `block`."""

    def __init__(self, name: str, *, exported: bool = False) -> None:
        linkage = "" if exported else "internal "
        header = f"define {linkage}{CONVENTION} i32 @{name}(ptr %cpu, i64 %cycles) #0 {{"
        self.block = Block("entry", [header, "entry:"])
        self._blocks = [self.block]
        self._count = 0

    def text(self) -> str:
        return "\n".join([*(line for block in self._blocks for line in block.lines), "}\n"])

    def fresh_label(self, prefix: str = "n") -> str:
        self._count += 1
        return f"{prefix}{self._count}"

    def name(self, value: Number) -> str:
        """Emit whatever a value needs, without recursion: its chain of operands may be long."""
        names, waiting = self.block.names, [value]
        while waiting:
            top = waiting[-1]
            if isinstance(top, int) or not top.operands or top in names:
                waiting.pop()
            elif missing := [
                part
                for part in top.operands
                if isinstance(part, Value) and part.operands and part not in names
            ]:
                waiting += missing
            else:
                instruction = top.template.format(*map(self._known_name, top.operands))
                names[top] = "%" + self.fresh_label()
                self.block.lines.append(f"{names[top]} = {instruction}")
        return self._known_name(value)

    def _known_name(self, value: Number) -> str:
        if isinstance(value, int):
            return str(int(value))
        return self.block.names.get(value, value.template)

    def statement(self, template: str, *operands: Number) -> None:
        self.block.lines.append(template.format(*map(self.name, operands)))

    def _now(self, template: str, *operands: Number, prefix: str = "n") -> Value:
        result = "%" + self.fresh_label(prefix)
        self.statement(f"{result} = {template}", *operands)
        return Value(result)

    # Memory

    def load(self, base: Value, at: Number, size: int, prefix: str = "n") -> Value:
        pointer = Value("getelementptr inbounds i8, ptr {0}, i64 {1}", base, at)
        loaded = self._now(f"load i{8 * size}, ptr {{0}}, align 1", pointer, prefix=prefix)
        return loaded if size == 8 else Value(f"zext i{8 * size} {{0}} to i64", loaded)

    def constant(self, base: Value, at: Number) -> Value:
        """Return a 64-bit word that never changes, and so can be loaded whenever it suits."""
        pointer = Value("getelementptr inbounds i8, ptr {0}, i64 {1}", base, at)
        return Value("load i64, ptr {0}, align 8, !invariant.load !3", pointer)

    def store(self, base: Value, at: Number, size: int, value: Number) -> None:
        pointer = Value("getelementptr inbounds i8, ptr {0}, i64 {1}", base, at)
        value = narrowed(value, 8 * size, as_it_is=value in self.block.names)
        self.statement(f"store i{8 * size} {{0}}, ptr {{1}}, align 1", value, pointer)

    def get(
        self, field: str, index: Number = 0, size: int | None = None, prefix: str = "n"
    ) -> Value:
        """Load a field of the CPU record, or `size` bytes of it."""
        size = size or CPU[field].base.itemsize
        return self.load(_CPU, index + offset(CPU, field), size, prefix)

    def put(self, field: str, value: Number, index: Number = 0, size: int | None = None) -> None:
        """Store a field of the CPU record, or `size` bytes of it."""
        self.store(_CPU, index + offset(CPU, field), size or CPU[field].base.itemsize, value)

    def get_pointer(self, field: str) -> Value:
        return self._now(
            "load ptr, ptr {0}", Value("getelementptr i8, ptr %cpu, i64 {0}", offset(CPU, field))
        )

    def get_program(self, field: str, at_byte: Number = 0, size: int | None = None) -> Value:
        """Load from a field of the PROGRAM record."""
        size = size or PROGRAM[field].base.itemsize
        return self.load(self.get_pointer("program"), at_byte + offset(PROGRAM, field), size)

    def stack_floor(self, heap_start: Number, heap_end_address: Number) -> Number:
        """Return the lowest address that belongs to neither globals nor heap."""
        if heap_end_address == 0:
            return heap_start
        return maximum(heap_start, self.load(_CPU, heap_end_address + _MEMORY, 2))

    # Control flow

    def new_block(self, names: dict[Value, str], label: str | None = None) -> Block:
        label = label or self.fresh_label()
        self._blocks.append(Block(label, [f"{label}:"], names))
        return self._blocks[-1]

    def _go_on_at(self, label: str) -> None:
        self.block.label = label
        self.block.lines.append(f"{label}:")

    def branch_to(self, label: str, condition: Number, odds: Odds) -> None:
        rest = self.fresh_label()
        self.statement(f"br i1 {{0}}, label %{label}, label %{rest}{odds.value}", truth(condition))
        self._go_on_at(rest)

    def branch_off(self, condition: Number, odds: Odds = Odds.UNKNOWN) -> Block:
        """Return a new block, which is reached from here if `condition` is 1."""
        self.branch_to(taken := self.fresh_label(), condition, odds)
        block = self.new_block(dict(self.block.names), taken)
        block.reported, block.steady_ticks = self.block.reported, self.block.steady_ticks
        return block

    @contextmanager
    def within(self, block: Block) -> Iterator[None]:
        outer, self.block = self.block, block
        yield
        self.block = outer

    @contextmanager
    def when(self, condition: Number, *, rarely: bool = False) -> Iterator[None]:
        """Write a branch that is taken if `condition` is 1. It must leave the function."""
        with self.within(self.branch_off(condition, Odds.RARELY if rarely else Odds.UNKNOWN)):
            yield

    @contextmanager
    def aside(self, condition: Number) -> Iterator[None]:
        """Write a branch that is seldom taken, and that then comes back here."""
        with self.when(condition, rarely=True):
            yield
            back = self.fresh_label()
            self.statement(f"br label %{back}")
        self.statement(f"br label %{back}")
        self._go_on_at(back)

    def meet(self, blocks: Sequence[Block]) -> None:
        """End some blocks by leading them all into a new one. Phis must be the next lines."""
        first, *others = (block.names for block in blocks)
        shared = {v: n for v, n in first.items() if all(other.get(v) == n for other in others)}
        self.block = self.new_block(shared)
        self.block.reported = frozenset.intersection(*(block.reported for block in blocks))
        for block in blocks:
            block.lines.append(f"br label %{self.block.label}")

    def phi(self, sources: Sequence[tuple[str, str]], prefix: str = "n") -> Value:
        """Return the value that is one of some names, by the label that control came from."""
        choices = ", ".join(f"[{name}, %{label}]" for name, label in sources)
        return self._now(f"phi i64 {choices}", prefix=prefix)

    # Leaving

    def stop(self, reason: Number, pc: Number, cycles: Number) -> None:
        self.put("pc", pc)
        self.put("cycles", cycles)
        self.statement("ret i32 {0}", narrowed(reason, 32))

    def note_interrupt_flag(self, is_on: Number, cycles: Number) -> None:
        """Stop at the next poll, if an interrupt has been waiting for this."""
        limit = self.get("limit")
        ends_wait = self.get("awaits_interrupts") & is_on
        self.put("limit", select(ends_wait, minimum(limit, cycles), limit))

    def is_due(self, cycles: Number, *, is_poll: bool) -> Number:
        """Return 1 if the code must stop here."""
        return at_least(cycles - LONGEST_OVERRUN_CYCLES * (not is_poll), self.get("limit"))

    def poll_at(self, pc: Number, cycles: Number) -> None:
        """Stop before a `pc` that is not known beforehand, if it is time to."""
        with self.aside(self.is_due(cycles, is_poll=True)):
            is_poll = less(0, self.get_program("marks", pc) & POLL)
            with self.when(is_poll | self.is_due(cycles, is_poll=False)):
                self.stop(Stop.PREEMPTED, pc, cycles)

    def continue_in(self, code: Value, cycles: Number) -> None:
        """Jump to other native code. The host's stack never grows, whatever the firmware does."""
        result = self._now(
            f"musttail call {CONVENTION} i32 {{0}}(ptr %cpu, i64 {{1}})", code, cycles
        )
        self.statement("ret i32 {0}", result)

    def continue_at(self, pc: Number, cycles: Number) -> None:
        """Jump to whatever the program has for `pc`."""
        self.put("pc", pc)
        self.continue_in(Value("inttoptr i64 {0} to ptr", self.get_program("code", pc * 8)), cycles)

    def continue_in_stepper(self, pc: Number, cycles: Number) -> None:
        self.put("pc", pc)
        self.continue_in(Value("@stepper"), cycles)
