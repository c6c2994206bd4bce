"""Remember what the maths library has returned, and in how many cycles.

Swarms ask for the same powers, roots and angles over and over. An entry is two words: the answer,
and the arguments XOR the answer. So one that another thread is halfway through writing is a miss.
"""

from .native_emitter import NativeEmitter
from .state import STACK_REACH
from .values import Number, Value, equal, less

_SLOT_BITS = 13
_ENTRY_BYTES = 16
_TABLE = Value("@memo")
_SPREAD = 0x9E3779B97F4A7C15 - 2**64  # Knuth's multiplier
_ANSWER_BITS = 32


def table_definition(functions: int) -> str:
    """Slot 0 stands for none, so each function's slots follow a first, unused range."""
    size = (functions + 1 << _SLOT_BITS) * _ENTRY_BYTES
    return f"@memo = internal global [{size} x i8] zeroinitializer, align 64\n"


def look_up(cpu: NativeEmitter, routine: int) -> tuple[Number, Number]:
    """Before a call: return 1 if it is answered, and the answer. Otherwise `remember` is due."""
    cpu.require_stack(-STACK_REACH)  # If the routine might overflow the stack, it must run.
    out, memoised = cpu.out, cpu.code.memoised
    key = cpu.wide(22, 4) + (cpu.wide(18, 4) << 32 if memoised[routine] == 2 else 0)
    key = Value("add i64 {0}, 0", key if isinstance(key, Value) else _as_signed(key))
    hashed = (key ^ key * _SPREAD >> 32) * _SPREAD >> 64 - _SLOT_BITS & 2**_SLOT_BITS - 1
    slot = hashed + (sorted(memoised).index(routine) + 1 << _SLOT_BITS)
    answer, check = (out.load(_TABLE, slot * _ENTRY_BYTES + at, 8) for at in (0, 8))
    is_known = equal(answer ^ check, key) & less(0, answer)
    with out.aside(is_known ^ 1):
        out.put("memo_slot", slot)
        out.put("memo_key", key)
        out.put("memo_start_cycle", cpu.path.total_cycles())
    return is_known, answer


def _as_signed(word: int) -> int:
    return (word + 2**63) % 2**64 - 2**63


def use(cpu: NativeEmitter, answer: Number) -> None:
    cpu.set_wide(22, answer, 4)
    cpu.spend(answer >> _ANSWER_BITS)


def remember(cpu: NativeEmitter) -> None:
    """Behind a call: keep its answer, if it was not known."""
    out = cpu.out
    slot = out.get("memo_slot")
    with out.aside(less(0, slot)):
        cycles = cpu.path.total_cycles() - out.get("memo_start_cycle")
        answer = out.get("registers", 22, 4) + (cycles << _ANSWER_BITS)
        out.store(_TABLE, slot * _ENTRY_BYTES, 8, answer)
        out.store(_TABLE, slot * _ENTRY_BYTES + 8, 8, answer ^ out.get("memo_key"))
        out.put("memo_slot", 0)
