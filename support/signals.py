"""Put off Ctrl-C until a block of work is whole, such as a step or a write of several tables."""

import _thread
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_GRACE_S = 1.0


@contextmanager
def deferring_signals(
    hurry: Callable[[], None] | None = None, may_raise: Callable[[], bool] | None = None
) -> Iterator[None]:
    """Run Python's handlers of SIGINT and SIGTERM after the block, and `hurry` at once.

    Give `may_raise` if the block might never end, as when a controller is stuck. The signal is
    then repeated, and handled on the spot once `may_raise` says so.
    """
    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    handlers: dict[int, Any] = {n: h for n in numbers if callable(h := signal.getsignal(n))}
    pending: list[int] = []
    reminders: list[threading.Timer] = []

    def defer(number: int, frame: FrameType | None) -> None:
        if pending and may_raise and may_raise():
            handlers[number](number, frame)
            return
        pending.append(number)
        if hurry:
            hurry()
        if may_raise:
            reminders.append(threading.Timer(_GRACE_S, _thread.interrupt_main, [number]))
            reminders[-1].start()

    for number in handlers:
        signal.signal(number, defer)
    try:
        yield
    finally:
        for reminder in reminders:
            reminder.cancel()
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if pending:
        handlers[pending[0]](pending[0], None)
