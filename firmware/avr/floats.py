"""Host arithmetic in place of avr-libc's basic routines for floats.

Each gives the same bits as the routine, and hands unusual operands to the routine itself. It
charges the routine's mean cycles over everyday operands, which a test holds it to. That is part of
the model, so `shortcuts = false` keeps these.
"""

from .emitter import Emitter
from .instructions import Instruction
from .values import Number, Value, equal, less, narrowed, signed, widened

# As the bits of floats.
_LEAST_NORMAL, _TWO_TO_THE_31, _INFINITY = 0x00800000, 0x4F000000, 0x7F800000
_MAGNITUDE = 0x7FFFFFFF


def _is_finite(bits: Number) -> Number:
    return less(bits & _MAGNITUDE, _INFINITY)


def _float(bits: Number) -> Value:
    return Value("bitcast i32 {0} to float", narrowed(bits, 32))


def _bits(number: Value) -> Value:
    return Value("zext i32 {0} to i64", Value("bitcast float {0} to i32", number))


def _arithmetic(name: str, opcode: str, cycles: int) -> Instruction:
    def emit(cpu: Emitter) -> None:
        x, y = cpu.wide(22, 4), cpu.wide(18, 4)
        result = _bits(Value(f"{opcode} float {{0}}, {{1}}", _float(x), _float(y)))
        usual = _is_finite(result)
        if opcode == "fdiv":  # avr-libc does not always round a subnormal quotient to the nearest
            usual &= _is_finite(y) & (
                less(_LEAST_NORMAL, result & _MAGNITUDE) | equal(x & _MAGNITUDE, 0)
            )
        cpu.require(usual)
        cpu.return_()
        cpu.set_wide(22, result, 4)

    return Instruction(name, "", cycles, "", emit)


def _compare(cpu: Emitter) -> None:
    """Give -1, 0 or 1. The routines for the six comparisons differ only in their answer to NaN."""
    x, y = _float(cpu.wide(22, 4)), _float(cpu.wide(18, 4))
    ordered, above, below = (
        widened(Value(f"fcmp {predicate} float {{0}}, {{1}}", x, y))
        for predicate in ("ord", "ogt", "olt")
    )
    cpu.require(ordered)
    cpu.return_()
    cpu.set_register(24, (above - below) & 0xFF)


def _from_integer(name: str, *, is_signed: bool, cycles: int) -> Instruction:
    def emit(cpu: Emitter) -> None:
        integer = signed(cpu.wide(22, 4), 32) if is_signed else cpu.wide(22, 4)
        cpu.return_()
        cpu.set_wide(22, _bits(Value("sitofp i64 {0} to float", integer)), 4)

    return Instruction(name, "", cycles, "", emit)


def _to_integer(cpu: Emitter) -> None:
    bits = cpu.wide(22, 4)
    cpu.require(less(bits & _MAGNITUDE, _TWO_TO_THE_31))
    cpu.return_()
    cpu.set_wide(22, Value("fptosi float {0} to i64", _float(bits)), 4)
    cpu.set_register(27, 0)  # tells `__fixsfsi`, which calls this, that nothing overflowed


FLOAT_ROUTINES = (
    _arithmetic("__addsf3", "fadd", cycles=115),
    _arithmetic("__subsf3", "fsub", cycles=117),
    _arithmetic("__mulsf3", "fmul", cycles=129),
    _arithmetic("__divsf3", "fdiv", cycles=469),
    Instruction("__cmpsf2", "", 43, "", _compare),
    Instruction("__gesf2", "", 43, "", _compare),
    _from_integer("__floatsisf", is_signed=True, cycles=49),
    _from_integer("__floatunsisf", is_signed=False, cycles=48),
    Instruction("__fixunssfsi", "", 54, "", _to_integer),
)
