"""Random numbers that are the same on every robot."""

from collections import defaultdict
from functools import partial

from ...agents.robot import Routine
from ...simulator.inspection.robot_view import RobotView
from ..rule import Rule
from ..subject import Monitor, Subject, Suspicion

_DRAWS_FOLLOWED = 5_000
# With fewer, rand_hard() gives all of them the same byte too often.
_LEAST_ROBOTS_SEEDED_ALIKE = 4
_SEEDER_OF = {"rand": "srand", "random": "srandom", "rand_soft": "rand_seed"}


class Randomness(Monitor):
    """Reports a call at which every robot draws from the same seed."""

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self._seeds: dict[tuple[str, int], int] = {}  # by generator and uid
        # By generator and call, the robots that drew there from each seed.
        self._draws: dict[tuple[str, int], dict[int | None, set[int]]] = {}
        self._first: dict[tuple[str, int], Suspicion] = {}
        for generator, seeder in _SEEDER_OF.items():
            if pc := self.source.entry(generator):
                self.watches.add(pc, partial(self._draw, generator), times=_DRAWS_FOLLOWED)
            if pc := self.source.entry(seeder):
                self.watches.add(pc, partial(self._seed, generator), times=_DRAWS_FOLLOWED)

    def _seed(self, generator: str, robot: RobotView) -> None:
        seed = robot.registers[24] if generator == "rand_soft" else robot.pair(24)
        self._seeds[generator, robot.uid] = seed << 16 | robot.pair(22) * (generator == "random")

    def _draw(self, generator: str, robot: RobotView) -> None:
        if robot.state.routine == Routine.BACK_OFF:
            return
        call, seed = (generator, robot.return_pc()), self._seeds.get((generator, robot.uid))
        if call not in self._draws:
            self._draws[call] = defaultdict(set)
            cause = "before it is seeded" if seed is None else "with the same seed on every robot"
            message = f"{generator}() is called {cause}"
            self._first[call] = self.subject.suspect("unseeded-random", "warning", robot, message)
        self._draws[call][seed].add(robot.uid)

    def conclude(self) -> None:
        for call, by_seed in self._draws.items():
            (seed, uids), *others = by_seed.items()
            is_alike = not others and (seed is None or len(uids) >= _LEAST_ROBOTS_SEEDED_ALIKE)
            # One call of the seeding function mends all of them.
            topic = "unseeded", self.subject.firmware.sha256, call[0]
            if is_alike and self.subject.findings.is_first(*topic):
                self.subject.report(self._first[call])


RULE = Rule(
    "unseeded-random",
    why="All robots make the same 'random' choices, and the same ones in every experiment.",
    fix=(
        "Start setup() with rand_seed(rand_hard()) for rand_soft, or srand(rand_hard()) for rand."
    ),
    monitors=(Randomness,),
)
