"""Tie translated code and the stepper into a program that robots can run."""

import ctypes
import itertools
from functools import cache
from typing import Any

import numpy as np

from ...support.source_digest import source_digest
from .blocks import translated_module
from .bridge import call_native
from .code import Code
from .loading import load_module
from .room import MARGIN, room_tables
from .shortcuts import crc_terms
from .state import POLL, PROGRAM, SIMULATOR_PC
from .stepper import stepper_module
from .survey import Survey

_Row = ctypes.c_uint64 * 3  # of a translated module's index
_SECOND_ARGUMENT = 1 << 22 | 1 << 23


@cache
def _stepper() -> Any:
    return load_module(f"stepper {source_digest(__file__)}", stepper_module)


def _blank_record(code: Code) -> np.ndarray:
    """Return a PROGRAM, in an array, that leaves everything to the stepper."""
    storage = np.zeros(1, PROGRAM)
    record = storage[0]
    record["flash"] = 0xFF
    record["flash"][: len(code.flash)] = np.frombuffer(code.flash, np.uint8)
    record["code_end_pc"], record["marks"] = code.end_pc, POLL
    record["heap_start"], record["heap_end_address"] = code.heap_start, code.heap_end_address
    record["code"] = record["stepper"] = _stepper().get_function_address("stepper")
    record["code"][SIMULATOR_PC] = _stepper().get_function_address("returned")
    return storage


def _run(record: np.ndarray, cpu: np.ndarray) -> int:
    cpu["program"] = record.ctypes.data
    code = int(record["code"][0, cpu["pc"][0]])
    return call_native(code, cpu.ctypes.data, int(cpu["cycles"][0]))


def run_untranslated(code: Code, cpu: np.ndarray) -> int:
    """Run the first CPU of an array in the stepper, with nothing replaced, until it stops."""
    return _run(_blank_record(code), cpu)


class Program:
    """Translated code with its PROGRAM record. Keep it alive for as long as a CPU points to it."""

    def __init__(self, code: Code, key: str, *, stepwise: bool = False) -> None:
        """Translate `code`, unless the cache holds a translation under `key`.

        `stepwise` leaves to the stepper all that it can do. That is slower, with the same result.
        """
        self._storage, self._rooms = _blank_record(code), room_tables(code)
        self.record = self._storage[0]
        self.address = int(self._storage.ctypes.data)
        self.record["room"] = self.room_address = int(self._rooms.ctypes.data) + MARGIN
        self.record["crc_terms"] = crc_terms().ravel()

        key = f"{key} {source_digest(__file__)}"
        self._engine = load_module(key, lambda: translated_module(Survey(code)))
        marks = ctypes.string_at(self._engine.get_global_value_address("marks"), code.end_pc)
        self.record["marks"][: code.end_pc] = np.frombuffer(marks, np.uint8)
        self.record["marks"][SIMULATOR_PC] = 0
        rows = ctypes.cast(self._engine.get_global_value_address("index"), ctypes.POINTER(_Row))
        for pc, function, live in itertools.takewhile(lambda row: row[1], iter(rows)):
            if not stepwise or (pc in code.replacements and pc not in code.shortcuts):
                self.record["code"][pc] = function
            self.record["ignores_second_argument"][pc] = not live & _SECOND_ARGUMENT

    def run(self, cpu: np.ndarray) -> int:
        """Run the first CPU of an array from Python until it stops, and return the reason."""
        cpu["room"] = self.room_address
        return _run(self._storage, cpu)
