"""Stop a Python controller that loops without ever letting its robot's time pass."""

import ctypes
import threading
import time

PATIENCE_CPU_S = 10.0  # CPU time, so that a pause in a debugger does not count
_LOOK_EVERY_S = 0.2


class EndlessLoopError(BaseException):
    """It is no `Exception`, so that a controller's own `except` does not swallow it."""

    def __str__(self) -> str:
        return (
            f"the controller computed for {PATIENCE_CPU_S:g} s while its robot's time stood still "
            "(a loop that waits for something must call self.delay)"
        )


class Watchdog:
    """Use it as a context around the engine. Controllers count their turns, and say when in one."""

    def __init__(self) -> None:
        self.turns, self.is_in_turn = 0, False
        self._watched_thread: int | None = None
        self._thread: threading.Thread | None = None
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        with self._lock:
            self._watched_thread = threading.get_ident()
            if self._thread is None or not self._thread.is_alive():
                self._thread = threading.Thread(target=self._watch, daemon=True)
                self._thread.start()

    def __exit__(self, *error: object) -> None:
        self._watched_thread = None

    def _watch(self) -> None:
        seen_turns, since_s = self.turns, time.process_time()
        while True:
            time.sleep(_LOOK_EVERY_S)
            with self._lock:
                if (watched := self._watched_thread) is None:
                    self._thread = None
                    return
            now_s = time.process_time()
            if self.turns != seen_turns or not self.is_in_turn:
                seen_turns, since_s = self.turns, now_s
            elif now_s - since_s > PATIENCE_CPU_S:
                since_s = now_s
                raise_in_thread = ctypes.pythonapi.PyThreadState_SetAsyncExc
                raise_in_thread(ctypes.c_ulong(watched), ctypes.py_object(EndlessLoopError))
