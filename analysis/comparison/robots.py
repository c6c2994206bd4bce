"""What a worker does with one simulation: watch it, and find the receivers for its twin."""

import math
from dataclasses import dataclass

import numpy as np

from ...runs.recording import record
from ...runs.run import Run
from ...runs.states import StateClassifier
from ...simulator.simulation import Simulation
from .accounts import History, history_of
from .intervals import Floats
from .setup import Setup
from .space import Space, measure_space

_MOST_SNAPSHOTS = 200
_TRIALS = 2
_TRIAL_S = 60.0
# Where collisions swamp the channel, more receivers mean fewer messages heard, not more.
_MOST_CORRECTION = 2.0
_LEAST_RECEIVERS = 1e-6


@dataclass(frozen=True, eq=False)
class RobotRun:
    history: History
    heard_per_message: float
    """How many robots heard each message that a robot sent."""


@dataclass(frozen=True, eq=False)
class SpatialRun(RobotRun):
    space: Space
    mean_receivers: float
    """The `infrared.mean_receivers` at which a well-mixed twin is heard as often."""


def watch_mixed(simulation: Simulation) -> RobotRun:
    history = history_of_run(Setup(simulation.scenario), record(simulation))
    return RobotRun(history, heard_per_message(simulation))


def watch_spatial(simulation: Simulation) -> SpatialRun:
    setup = Setup(simulation.scenario)
    camera = _Camera(setup)
    history = history_of_run(setup, record(simulation, on_frame=camera))
    space, heard = camera.measure(), heard_per_message(simulation)
    receivers = _matching_receivers(simulation, heard, guess=space.measures["neighbours"])
    return SpatialRun(history, heard, space, receivers)


def history_of_run(setup: Setup, run: Run) -> History:
    x_and_y = run.counts[list(setup.consensus.states)].to_numpy()
    return history_of(setup, run.info["seed"], x_and_y)


def twin_overrides(mean_receivers: float) -> dict[str, object]:
    return {"infrared.mixing": "well-mixed", "infrared.mean_receivers": mean_receivers}


def heard_per_message(simulation: Simulation) -> float:
    """Robots count overhead messages as heard too, so those are taken off.

    The few of them that collide are taken off as well, alike in a run and in its twin.
    """
    scenario, sent = simulation.scenario, int(simulation.messages_sent.sum())
    overhead = simulation.probe.overhead_messages_sent * int(simulation.present.sum())
    arrived = overhead * (1 if scenario.ideal else 1 - scenario.infrared.loss)
    return max(int(simulation.messages_received.sum()) - arrived, 0) / sent if sent else math.nan


def _matching_receivers(spatial: Simulation, heard: float, guess: float) -> float:
    """Correct a guess by short trials: random receivers lose more to collisions than neighbours.

    Neighbours hear each other and take turns, whereas random senders to one receiver do not.
    """
    scenario = spatial.scenario
    receivers = guess = float(np.fmax(guess, _LEAST_RECEIVERS))
    limits = max(guess / _MOST_CORRECTION, _LEAST_RECEIVERS), guess * _MOST_CORRECTION
    for _ in range(_TRIALS):
        twin = scenario.with_overrides(twin_overrides(receivers))
        trial = Simulation(twin, firmware_images=spatial.firmware_images, threads=1)
        trial.advance(_TRIAL_S)
        if heard > 0 and (heard_in_trial := heard_per_message(trial)) > 0:
            receivers = float(np.clip(receivers * heard / heard_in_trial, *limits))
    return min(receivers, scenario.robot_count - 1)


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
        late = frames[setup.times_s[frames] >= setup.consensus.from_s]
        self._wanted = {frames[0], *late}
        self._frame = -1
        self._xy_mm: list[Floats] = []
        self._opinions: list[np.ndarray] = []

    def __call__(self, simulation: Simulation) -> None:
        self._frame += 1
        if self._frame not in self._wanted:
            return
        states, present = self._states.states_of(simulation), simulation.present
        x, y = self._setup.columns
        self._opinions.append(((states == x).astype(np.int8) - (states == y)) * present)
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
