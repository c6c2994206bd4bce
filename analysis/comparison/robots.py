"""What a worker does with one simulation: watch it, and find the receivers for its twin."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...runs.recording import record
from ...runs.states import StateClassifier, shown_start
from ...simulator.simulation import Simulation
from ..inference import watching
from .intervals import Floats
from .setup import Setup
from .space import Space, measure_space

_MOST_SNAPSHOTS = 200
_LOOKS_PER_UPDATE = 60


@dataclass(frozen=True, eq=False)
class RobotRun:
    seed: int
    counts: NDArray[np.int32]
    """[recorded times, states]"""
    heard_per_message: float
    """How many robots heard each message that a robot sent."""


@dataclass(frozen=True, eq=False)
class TwinRun(RobotRun):
    watched: watching.Watched


@dataclass(frozen=True, eq=False)
class SpatialRun(RobotRun):
    space: Space
    mean_receivers: float
    """The `infrared.mean_receivers` at which a well-mixed twin is heard as often."""
    start: Floats
    """The counts once the robots had set up."""


def watch_mixed(is_close: bool, simulation: Simulation) -> TwinRun:
    """Only a close watch serves to infer reactions."""
    scenario, setup = simulation.scenario, Setup(simulation.scenario)
    close_s = setup.period_s / _LOOKS_PER_UPDATE if setup.names_a_model else 0
    watched = watching.watch(simulation, close_s if is_close else scenario.record.every_s)
    looks = np.rint(setup.times_s[:-1] / watched.every_s).astype(np.intp)
    counts = watched.counts[[*looks, -1]]
    return TwinRun(scenario.seed, counts, watching.heard_per_message(simulation), watched)


def watch_spatial(simulation: Simulation) -> SpatialRun:
    setup = Setup(simulation.scenario)
    camera = _Camera(setup)
    _, counts = record(simulation, on_frame=camera).count_arrays()
    space, heard = camera.measure(), watching.heard_per_message(simulation)
    return SpatialRun(
        simulation.scenario.seed,
        counts[:, : len(setup.names)].astype(np.int32),
        heard,
        space,
        watching.matching_receivers(simulation, heard, guess=space.measures["neighbours"]),
        shown_start(watching.another(simulation)),
    )


def snapshot_stride(setup: Setup) -> int:
    """Recorded frames from one snapshot to the next: an update period, as nearly as they allow."""
    return max(round(setup.period_s / setup.scenario.record.every_s), 1)


class _Camera:
    """Takes a snapshot in each of the last update periods, from `consensus.from_s` on."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._stride = setup, snapshot_stride(setup)
        self._states = StateClassifier(setup.scenario)
        # The very last frame may come sooner than the others' spacing.
        frames = np.arange(len(setup.times_s) - 1)[:: -self._stride][:_MOST_SNAPSHOTS]
        late = frames[setup.times_s[frames] >= setup.from_s]
        self._wanted = {frames[0], *late}
        self._frame = -1
        self._xy_mm: list[Floats] = []
        self._opinions: list[np.ndarray] = []

    def __call__(self, simulation: Simulation) -> None:
        self._frame += 1
        if self._frame not in self._wanted:
            return
        states, present = self._states.states_of(simulation), simulation.present
        is_counted = np.isin(states, self._setup.options) if self._setup.options else states >= 0
        self._opinions.append((states + 1) * (is_counted & present))
        self._xy_mm.append(np.where(present[:, None], simulation.poses[:, :2], math.nan))

    def measure(self) -> Space:
        scenario = self._setup.scenario
        return measure_space(
            np.array(self._xy_mm),
            np.array(self._opinions),
            every_s=self._stride * scenario.record.every_s,
            range_mm=scenario.infrared.range_mm,
            wrap_mm=scenario.arena.size_mm if scenario.arena.wrap else None,
        )
