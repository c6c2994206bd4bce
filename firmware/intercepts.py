"""The kilolib functions that the simulator carries out itself, found in any ELF by symbol."""

from enum import IntEnum

from .avr.emitter import Emitter
from .avr.instructions import Instruction
from .avr.state import SIGNAL_LEVELS
from .avr.values import equal, less, minimum, select
from .peripherals import CLOSED_STREAM, LED

_CALL_CYCLES = RETURN_CYCLES = 4
ESTIMATE_DISTANCE_CYCLES = 2000  # estimated from the float operations that the original does
_SET_COLOR_CYCLES = 34  # six tests and port writes in the original, and the return


class Call(IntEnum):
    """Reasons to stop, beyond `avr.state.Stop`. The function has returned; its work is to do."""

    KILO_INIT = 16
    KILO_START = 17
    DELAY = 18
    SPINUP_MOTORS = 19
    RAND_HARD = 20
    GET_AMBIENTLIGHT = 21
    GET_VOLTAGE = 22
    GET_TEMPERATURE = 23
    ESTIMATE_DISTANCE = 24  # for Python controllers
    ABORT = 25


def _hand_over(call: Call) -> Instruction:
    def emit(cpu: Emitter) -> None:
        cpu.return_()
        cpu.stop(call)

    return Instruction(call.name.lower(), "", RETURN_CYCLES, "", emit)


def _set_color(cpu: Emitter) -> None:
    cpu.return_()
    cpu.store(LED, cpu.register(24) & 0x3F)


def _estimate_distance(cpu: Emitter) -> None:
    """Go by the high-gain reading, unless that is at full scale."""
    pointer, top = cpu.wide(24), SIGNAL_LEVELS - 1
    cpu.require_room(cpu.displaced(pointer, 0), 4)
    parts = tuple(cpu.load(cpu.displaced(pointer, at)) for at in range(4))
    low, high = cpu.join(parts[:2]), cpu.join(parts[2:])
    index = select(less(high, top), high, minimum(low, top) + SIGNAL_LEVELS)
    distance_mm = cpu.look_up("distances_mm", index)
    cpu.return_()
    cpu.set_registers(24, (distance_mm, 0))


# These need nothing of the simulator.
COMPUTED = (
    Instruction("set_color", "", _SET_COLOR_CYCLES, "", _set_color),
    Instruction(
        "estimate_distance", "", ESTIMATE_DISTANCE_CYCLES + RETURN_CYCLES, "", _estimate_distance
    ),
)
INTERCEPTS = (*(_hand_over(call) for call in Call if call != Call.ESTIMATE_DISTANCE), *COMPUTED)


def call_of_main_closing_streams(main_pc: int, streams_address: int) -> Instruction:
    """Return a `call main` that first points `stdout` and `stderr` at a closed FILE, if null.

    avr-libc takes a null stream's flags from a register, and on a robot mostly just gives up.
    Here that access would be a fault, and would stop firmware that is known to work.
    """

    def emit(cpu: Emitter) -> None:
        for pointer in (streams_address + 2, streams_address + 4):
            low, high = cpu.load(pointer), cpu.load(pointer + 1)
            cpu.store(pointer, select(equal(low | high, 0), CLOSED_STREAM.start, low))
        cpu.call(main_pc)

    return Instruction("call of main", "0" * 32, _CALL_CYCLES, "", emit)
