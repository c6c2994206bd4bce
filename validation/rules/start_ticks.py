"""Deadlines that work only if `kilo_ticks` is near 0 when the program starts.

The swarm runs twice: started at once, and after idling. Most comparisons with the clock go both
ways in both runs. One that has lost an outcome counts from the wrong moment.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import cast

from ...firmware.avr.site import Site
from ...firmware.source_map import SourceMap
from ...simulator.inspection.robot_view import RobotView
from ..examination import Examination
from ..findings import Findings
from ..rule import Rule
from ..subject import Monitor, Subject, Suspicion
from ..trials import LEAST_DURATION_S, Trial

_IDLE_S = 900  # long, but a count that is kept in an int does not yet overflow
_EFFORT = 0.25  # of a trial's
_FURTHEST_INSTRUCTIONS = 80  # from the load to the branch
_ARGUMENTS = 0xFF << 18


def _branches_on_ticks(source: SourceMap) -> Iterator[Site]:
    """Follow each load of `kilo_ticks` to the first branch that it decides."""
    code = source.code
    for access in source.accesses:
        if access.address != code.ticks_address or access.writes or not source.own_line(access.pc):
            continue
        pc, derived = access.pc, 0
        for _ in range(_FURTHEST_INSTRUCTIONS):
            if not (decoded := code.decode(pc)) or (site := Site(code, pc, *decoded)).returns:
                break
            if site.reads & derived and site.instruction.name in ("BRBS", "BRBC"):
                yield site
                break
            if site.calls:  # of a division, say
                derived |= _ARGUMENTS * bool(derived & _ARGUMENTS)
            elif site.reads & derived or pc == access.pc:
                derived |= site.writes
            else:
                derived &= ~site.writes
            pc = site.successors[0] if site.successors and not site.calls else site.following


class _Outcomes(Monitor):
    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self.times_s: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
        """By pc and outcome, when each robot first came to it."""
        self.places: dict[int, Suspicion] = {}
        for pc, flag in {
            (s.following - 1, cast(int, s.operands["s"])) for s in _branches_on_ticks(self.source)
        }:
            self.watches.add(pc, partial(self._note, pc, flag))

    def _note(self, pc: int, flag: int, robot: RobotView) -> None:
        self.times_s[pc, robot.flags[flag]].setdefault(robot.uid, robot.time_s)
        if pc not in self.places:
            text = "this test of kilo_ticks works only if the robot is started as it is switched on"
            self.places[pc] = self.subject.suspect("start-ticks", "warning", robot, text)


def _run(
    trial: Trial, idle_s: float, maps: Sequence[SourceMap | None], findings: Findings
) -> tuple[list[_Outcomes], float]:
    changes = {"duration_s": min(trial.scenario.duration_s, LEAST_DURATION_S)}
    trial = trial.changed({**changes, "clock.idle_s": idle_s, "clock.idle_spread_s": 0})
    subjects = [
        Subject(source, rows, trial, findings, [_Outcomes], None) if source else None
        for source, rows in zip(maps, trial.scenario.program_rows, strict=True)
    ]
    examination = Examination(trial, subjects, findings)
    examination.carry_out(lambda part: None, effort=_EFFORT)
    return [subject.shared(_Outcomes) for subject in examination.subjects], examination.covered_s


def _compare_starts(trial: Trial, maps: Sequence[SourceMap | None], findings: Findings) -> None:
    if not any(any(_branches_on_ticks(source)) for source in maps if source):
        return
    prompt, _ = _run(trial, 0, maps, findings)
    late, covered_s = _run(trial, _IDLE_S, maps, findings)
    for first, second in zip(prompt, late, strict=True):
        for (pc, outcome), times_s in first.times_s.items():
            robots = sum(time_s < covered_s for time_s in times_s.values())
            others = len(second.times_s.get((pc, 1 - outcome), ()))
            # An outcome that only a few robots had may be missing by chance.
            if (pc, outcome) not in second.times_s and 0 < others <= 2 * robots:
                second.subject.report(second.places[pc])


RULE = Rule(
    "start-ticks",
    why="kilo_ticks counts from power-on, also while a robot waits for minutes to be started.",
    fix="Keep kilo_ticks from setup() in a variable and count from that, or set it to 0 there.",
    experiment=_compare_starts,
)
