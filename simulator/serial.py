"""Collect what robots print, as lines."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..agents.outbox import PRINTOUTS, Outbox
from ..errors import Warn

MAX_LINE_BYTES = 4096
MAX_SERIAL_BYTES = 2**30
_TIME_BYTES = 8


class Line(NamedTuple):
    time_s: float
    uid: int
    text: str


class SerialLog:
    def __init__(self, robots: np.ndarray, outbox: Outbox, warn: Warn) -> None:
        self._outbox, self._warn = outbox, warn
        self._buffers, self._lengths = robots["cpu"]["serial"], robots["cpu"]["serial_length"]
        self._cycle_s, self._uids = robots["cycle_s"], robots["uid"]
        self._unfinished: defaultdict[int, bytes] = defaultdict(bytes)
        self._lines: list[Line] = []
        self._total_bytes = 0

    def drain(self, now_s: float) -> None:
        """Empty the engine's buffers: first those that filled up, then the robots' own."""
        for row, length, printed in self._outbox.take(PRINTOUTS):
            self._read(int(row), printed[:length].tobytes(), now_s)
        for row in self._lengths.nonzero()[0].tolist():
            self._read(row, self._buffers[row, : self._lengths[row]].tobytes(), now_s)
            self._lengths[row] = 0

    def _read(self, row: int, printed: bytes, now_s: float) -> None:
        text, newline, printed = printed.partition(b"\n")
        while newline:
            cycle = int.from_bytes(printed[:_TIME_BYTES], "little", signed=True)
            time_s = max(cycle * float(self._cycle_s[row]), 0.0)
            self._add(time_s, row, self._unfinished.pop(row, b"") + text)
            text, newline, printed = printed[_TIME_BYTES:].partition(b"\n")
        if text:
            self._unfinished[row] += text
            if len(self._unfinished[row]) >= MAX_LINE_BYTES:
                self._add(now_s, row, self._unfinished.pop(row))

    def _add(self, time_s: float, row: int, text: bytes) -> None:
        self._total_bytes += len(text) + 1
        if self._total_bytes > MAX_SERIAL_BYTES:
            self._warn(f"The robots printed over {MAX_SERIAL_BYTES:,} bytes. The rest is dropped.")
            return
        decoded = text.strip(b"\r").decode(errors="backslashreplace")
        self._lines.append(Line(time_s, int(self._uids[row]), decoded))

    def take(self, now_s: float, *, is_last: bool) -> list[Line]:
        """Return the lines since the last call, by time. The last call ends unfinished ones."""
        self.drain(now_s)
        while is_last and self._unfinished:
            self._add(now_s, *self._unfinished.popitem())
        lines, self._lines = self._lines, []
        return sorted(lines, key=lambda line: line[:2])
