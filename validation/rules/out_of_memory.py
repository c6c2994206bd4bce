"""A malloc that fails, and a heap that keeps growing."""

from functools import partial

from ...firmware.chip import RAM_END
from ...simulator.inspection.robot_view import RobotView
from ..rule import Rule
from ..stack import RETURN_ADDRESS_BYTES
from ..subject import Monitor, Subject

_LEAK_PARTS = 4


class Heap(Monitor):
    """Follows malloc, which calloc and realloc use too."""

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self._use = subject.stack_use
        self._end_address = self.source.code.heap_end_address
        self._requests: dict[tuple[int, int], int] = {}  # sizes, by uid and stack pointer
        self._return_pcs: set[int] = set()
        self._growth: dict[int, list[tuple[float, int]]] = {}  # each robot's record heap ends
        self._grower: dict[int, tuple[int, bytes]] = {}
        self._time_s = 0.0
        if self._end_address and (pc := self.source.entry("malloc")):
            self.watches.add(pc, self._enter)

    def _enter(self, robot: RobotView) -> None:
        self._requests[robot.uid, robot.cpu.sp + RETURN_ADDRESS_BYTES] = robot.pair(24)
        return_pc = robot.return_pc()
        if return_pc not in self._return_pcs and return_pc < self.source.code.end_pc:
            self._return_pcs.add(return_pc)
            self.watches.add(return_pc, partial(self._leave, return_pc))

    def _leave(self, return_pc: int, robot: RobotView) -> None:
        size = self._requests.pop((robot.uid, robot.cpu.sp), None)
        if size is None:
            return
        end, records = robot.word(self._end_address), self._growth.setdefault(robot.uid, [])
        if not robot.pair(24):
            if self.subject.findings.is_first("NULL", self.subject.firmware.sha256, return_pc):
                self._report_null(robot, return_pc, size)
        elif not records or end > records[-1][1]:
            records.append((robot.time_s, end))
            self._grower[robot.uid] = return_pc, robot.stack()
            self._use.heap_end = max(self._use.heap_end, min(end, RAM_END))

    def _pcs(self, return_pc: int, stack: bytes) -> list[int]:
        return self.source.unwind(return_pc - 1, stack)

    def _report_null(self, robot: RobotView, return_pc: int, size: int) -> None:
        used = max(robot.word(self._end_address) - self.source.code.heap_start, 0)
        message = f"malloc returns NULL for {size:,} bytes, with {used:,} bytes in the heap"
        pcs = self._pcs(return_pc, robot.stack())
        self.subject.report(self.subject.suspect("out-of-memory", "error", robot, message, pcs=pcs))

    def look(self, time_s: float) -> None:
        self._time_s = time_s

    def conclude(self) -> None:
        """A heap leaks if it reaches a new height in every quarter of the run."""
        subject = self.subject
        for uid, records in self._growth.items():
            parts = {int(_LEAK_PARTS * time_s / max(self._time_s, 1)) for time_s, _ in records}
            if parts >= set(range(_LEAK_PARTS)) and len(records) >= 2 * _LEAK_PARTS:
                used = records[-1][1] - self.source.code.heap_start
                message = f"the heap keeps growing, to {used:,} bytes after {self._time_s:,.0f} s"
                robot = next(robot for robot in subject.robots if robot.uid == uid)
                pcs = self._pcs(*self._grower[uid])
                subject.report(subject.suspect("out-of-memory", "warning", robot, message, pcs=pcs))
                return


RULE = Rule(
    "out-of-memory",
    why=(
        "Globals, heap and stack share 2,048 bytes, and malloc returns NULL when they are used up."
    ),
    fix="Free every block, or use a static array of a fixed size.",
    monitors=(Heap,),
)
