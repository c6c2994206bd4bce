"""How much of the RAM the stack and the heap take."""

from dataclasses import dataclass

from ..agents.calls import INTERRUPT_FRAME_BYTES
from ..firmware.chip import RAM_END
from .trials import Trial

RETURN_ADDRESS_BYTES = 2


@dataclass
class StackUse:
    """How far one firmware's stack and heap have come, over all runs."""

    heap_end: int
    main_sp: int = RAM_END - 1
    """The lowest stack pointer outside interrupts."""
    callback_bytes: int = RETURN_ADDRESS_BYTES
    seen_sp: int = RAM_END - 1
    """The lowest stack pointer of all, which `deepest_trial` reached."""
    deepest_trial: Trial | None = None

    @property
    def main_bytes(self) -> int:
        # The simulator calls loop() without the return address of kilo_start() on the stack.
        return RAM_END - 1 - self.main_sp + RETURN_ADDRESS_BYTES

    @property
    def interrupt_bytes(self) -> int:
        return INTERRUPT_FRAME_BYTES + self.callback_bytes

    @property
    def peak_bytes(self) -> int:
        """The stack if the deepest interrupt comes at the deepest point of the rest."""
        seen_bytes = RAM_END - 1 - self.seen_sp + RETURN_ADDRESS_BYTES
        return max(self.main_bytes + self.interrupt_bytes, seen_bytes)

    @property
    def room_bytes(self) -> int:
        return RAM_END - self.heap_end
