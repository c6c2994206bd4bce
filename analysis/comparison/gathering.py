"""Make the runs and solve the models that a plan needs."""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from ...batches.many import run_many
from ...errors import KilotwinError
from ...runs.recording import Progress
from ...scenarios import Scenario
from ...simulator.simulation import Simulation
from .accounts import account_of
from .contrast import Contrast
from .exact import master_equation_account
from .robots import RobotRun, SpatialRun, history_of_run, twin_overrides, watch_mixed, watch_spatial
from .sources import Setting
from .theory import ode_account, ssa_account

Value = TypeVar("Value")


def gather(settings: Sequence[Setting], workers: int | None, progress: Progress) -> list[Contrast]:
    """Run the spatial swarms first, since their messages tell how to set up their twins."""
    wanted = [(each.setup.scenario, each.spatial_seeds) for each in settings]
    watched = _run(wanted, watch_spatial, "spatial", workers, progress)
    receivers = [float(f"{np.mean([run.mean_receivers for run in runs]):.3g}") for runs in watched]
    wanted = [
        (each.setup.scenario.with_overrides(twin_overrides(mean)), each.mixed_seeds)
        for each, mean in zip(settings, receivers, strict=True)
    ]
    twins = _run(wanted, watch_mixed, "well-mixed", workers, progress)
    contrasts: list[Contrast] = []
    for parts in zip(settings, watched, twins, receivers, strict=True):
        progress("Solving the theory", len(contrasts) / len(settings) if settings[1:] else None)
        contrasts.append(_contrast(*parts))
    return contrasts


def _contrast(
    setting: Setting, watched: list[SpatialRun], twins: list[RobotRun], receivers: float
) -> Contrast:
    setup = setting.setup
    stored = [history_of_run(setup, run) for run in setting.stored]
    accounts = {
        "ode": ode_account(setup),
        "master_equation": master_equation_account(setup),
        "ssa": ssa_account(setup, seed=setting.mixed_seeds[0]),
        "mixed": account_of(setup, [run.history for run in twins]),
        "spatial": account_of(setup, stored or [run.history for run in watched]),
    }
    solved = {name: account for name, account in accounts.items() if account}
    return Contrast(setup, solved, watched, twins, receivers, setting.swept)


def _run(
    wanted: list[tuple[Scenario, Sequence[int]]],
    watch: Callable[[Simulation], Value],
    kind: str,
    workers: int | None,
    progress: Progress,
) -> list[list[Value]]:
    """Run each scenario with its seeds, all in one pool."""
    base = wanted[0][0]
    runs = [(_changes(base, scenario), seed) for scenario, seeds in wanted for seed in seeds]
    running = f"Running the {kind} robots, {len(runs):,} run{'s' * (len(runs) > 1)}"

    def report(stage: str, fraction: float | None) -> None:
        if fraction is not None:
            progress(running, fraction)
        elif kind == "spatial":  # The twins find everything compiled.
            progress(stage, None)

    values = []
    for outcome in run_many(base, runs, watch, workers=workers, progress=report):
        if outcome.value is None:
            raise KilotwinError(f"The {kind} run with seed {outcome.seed} failed: {outcome.error}")
        values.append(outcome.value)
    remaining = iter(values)
    return [list(islice(remaining, len(seeds))) for _, seeds in wanted]


def _changes(base: Scenario, scenario: Scenario) -> dict[str, Any]:
    return {key: value for key, value in vars(scenario).items() if value != getattr(base, key)}
