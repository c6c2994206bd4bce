"""Native code that runs any one instruction, for whatever translated code did not foresee.

It is generated from the same table as the translation. It takes over at jump targets that the
survey missed, and at accesses to I/O registers or outside the RAM, so it alone finds faults.
With `shortcuts = false` it runs the whole program. It assumes the worst of whatever it does.
"""

from ..chip import RAM_END, RAM_START
from ..peripherals import QUIET_READS, QUIET_REWRITES, QUIET_WRITES
from .emitter import PC_MASK, Emitter
from .instructions import INSTRUCTIONS, Instruction, rows_by_opcode
from .ir import PREAMBLE, FunctionWriter
from .state import COUNTDOWN, IO_START, STACK_HIGH, STACK_LOW, STATUS, I, Stop
from .values import Number, Value, equal, less, minimum, select, within

_CYCLES = Value("%cycles")
_ANY_CHANGE = 0x1E3779B97F4A7C15  # any large odd number would do
_READ, _WRITE, _REWRITE = 1, 2, 4


class _StepEmitter(Emitter):
    def __init__(self, out: FunctionWriter, pc: Number, instruction: Instruction) -> None:
        self.out, self.pc = out, pc
        self.next_pc = (pc + instruction.words) & PC_MASK
        self.target = self.next_pc
        self.cycles = _CYCLES + instruction.cycles
        self.reason: Number = 0
        self.accessed: Number = 0

    def register(self, index: Number) -> Number:
        return self.out.get("registers", index)

    def set_register(self, index: Number, value: Number) -> None:
        self.out.put("registers", value, index)

    def flag(self, index: Number) -> Number:
        return self.out.get("flags", index)

    def set_flag(self, index: Number, value: Number) -> None:
        self.out.put("flags", value, index)
        if (is_interrupt_flag := equal(index, I)) != 0:
            self.out.note_interrupt_flag(is_interrupt_flag & value, _CYCLES)

    def _fault(self, condition: Number, reason: Stop, address: Number) -> None:
        with self.out.when(condition, rarely=True):
            self.out.put("address", address)
            self.out.stop(reason, self.pc, _CYCLES)

    def _access(self, address: Number, reason: Stop, is_same: Number = 0) -> None:
        # Only a null pointer leads compiled code to the registers' own addresses.
        self._fault(within(address, IO_START, RAM_END) ^ 1, Stop.BAD_ACCESS, address)
        quiet = self.out.load(Value("@quiet"), minimum(address, RAM_START), 1)
        wanted = _READ if reason == Stop.IO_READ else _WRITE | _REWRITE * is_same
        self.reason, self.accessed = select(equal(quiet & wanted, 0), reason, 0), address

    def load(self, address: Number) -> Number:
        self._access(address, Stop.IO_READ)
        sp, value = self.out.get("sp"), self.out.get("memory", address)
        low = select(equal(address, STACK_LOW), sp & 0xFF, value)
        high = select(equal(address, STACK_HIGH), sp >> 8, low)
        return select(equal(address, STATUS), self.status(), high)

    def store(self, address: Number, value: Number) -> None:
        old = self.out.get("memory", minimum(address, RAM_END))
        self._access(address, Stop.IO_WRITE, equal(old, value))
        with self.out.when(equal(address, STATUS), rarely=True):
            self.set_status(value)
            self.finish()
        with self.out.when(equal(address, STACK_HIGH), rarely=True):
            self.out.put("sp", value << 8 | self.out.get("sp") & 0xFF)
            self.finish()
        with self.out.when(equal(address, STACK_LOW), rarely=True):
            self._move_stack(self.out.get("sp") & 0xFF00 | value)
            self.finish()
        self.out.put("memory", value, address)

    def load_flash(self, address: Number) -> Number:
        return self.out.get_program("flash", address)

    def _move_stack(self, sp: Number) -> None:
        floor = self.out.stack_floor(
            self.out.get_program("heap_start"), self.out.get_program("heap_end_address")
        )
        # A frame larger than all that lies below it wraps round to the top of the address space.
        self._fault(less(sp + 1, floor) | less(0xF000, sp), Stop.STACK_OVERFLOW, sp)
        self._fault(less(RAM_END - 1, sp), Stop.BAD_ACCESS, sp)
        self.out.put("sp", sp)
        self.out.put("lowest_sp", minimum(sp, self.out.get("lowest_sp")))

    def _stack_pointer(self) -> Number:
        sp = self.out.get("sp")
        self._fault(within(sp, RAM_START - 1, RAM_END) ^ 1, Stop.BAD_ACCESS, sp)
        return sp

    def push(self, *values: Number) -> None:
        sp = self._stack_pointer()
        self._move_stack(sp - len(values))
        for depth, value in enumerate(values):
            self.out.put("memory", value, sp - depth)

    def pop(self, count: int) -> list[Number]:
        sp = self._stack_pointer()
        self._move_stack(sp + count)
        return [self.out.get("memory", sp + 1 + height) for height in range(count)]

    def jump(self, pc: Number) -> None:
        self.target = pc

    def branch(self, condition: Number, pc: Number, extra_cycles: Number) -> None:
        self.target = select(condition, pc, self.next_pc)
        self.cycles += select(condition, extra_cycles, 0)

    def next_instruction_words(self) -> Number:
        row = _row(self.out, self.out.get_program("flash", self.next_pc * 2, size=2))
        words: Number = 1
        for index, instruction in enumerate(INSTRUCTIONS):
            if instruction.words == 2:
                words += equal(row, index)
        return words

    def stop(self, reason: int) -> None:
        self.reason = reason

    def finish(self) -> None:
        with self.out.when(less(0, self.reason), rarely=True):
            self.out.put("address", self.accessed)
            self.out.stop(self.reason, self.target, self.cycles)
        self.out.poll_at(self.target, self.cycles)
        self.out.continue_at(self.target, self.cycles)


def _row(out: FunctionWriter, opcode: Number) -> Value:
    pointer = Value("getelementptr inbounds i8, ptr @rows, i64 {0}", opcode)
    return Value("zext i8 {0} to i64", Value("load i8, ptr {0}", pointer))


def _stepper() -> str:
    out = FunctionWriter("stepper", exported=True)
    pc = out.get("pc")
    # Address 0 is where a null function pointer leads.
    with out.when(equal(pc, 0) | less(pc, out.get_program("code_end_pc")) ^ 1, rarely=True):
        out.stop(Stop.WILD_JUMP, pc, _CYCLES)
    out.put("previous_pc", pc)
    for flag in ("changes", "polled", "minds_messages"):
        out.put(flag, 1)
    out.put("steady_ticks", 0)
    out.put("net_change", out.get("net_change") + _ANY_CHANGE)
    with out.aside(less(0, out.get_program("marks", pc) & COUNTDOWN)):
        out.put("waited", 1)
    words = [out.get_program("flash", pc * 2 + at, size=2) for at in (0, 2)]
    cases = " ".join(f"i64 {row}, label %row{row}" for row in range(len(INSTRUCTIONS)))
    out.statement(f"switch i64 {{0}}, label %illegal [{cases}]", _row(out, words[0]))
    for row, instruction in enumerate(INSTRUCTIONS):
        with out.within(out.new_block(dict(out.block.names), f"row{row}")):
            cpu = _StepEmitter(out, pc, instruction)
            instruction.emit(cpu, **instruction.operands(*words))
            cpu.finish()
    with out.within(out.new_block(dict(out.block.names), "illegal")):
        out.stop(Stop.ILLEGAL_INSTRUCTION, pc, _CYCLES)
    return out.text()


def _quiet_accesses(address: int) -> int:
    """Return the kinds of access that the simulator need not hear of, as in translated code."""
    if address >= RAM_START or STACK_LOW <= address <= STATUS:
        return _READ | _WRITE
    quiet = {_READ: QUIET_READS, _WRITE: QUIET_WRITES, _REWRITE: QUIET_REWRITES}
    return sum(kind for kind, addresses in quiet.items() if address in addresses)


def stepper_module() -> str:
    """Return the IR of `stepper`, and of `returned`, the code at the simulator's own address."""
    returned = FunctionWriter("returned", exported=True)
    returned.put("cycles", _CYCLES)
    returned.statement(f"ret i32 {Stop.RETURNED.value}")
    rows = "".join(f"\\{row:02X}" for row in rows_by_opcode())
    table = f'@rows = internal constant [65536 x i8] c"{rows}"\n'
    quiet = "".join(f"\\{_quiet_accesses(address):02X}" for address in range(RAM_START + 1))
    table += f'@quiet = internal constant [{RAM_START + 1} x i8] c"{quiet}"\n'
    return PREAMBLE + table + _stepper() + returned.text()
