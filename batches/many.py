"""Apply a function to many simulations in parallel, and store nothing."""

import pickle
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from ..errors import InputError
from ..runs.recording import Progress, explain
from ..scenarios import Scenario, load_scenario
from ..scenarios.loading.loader import Source
from ..scenarios.loading.overrides import Overrides, parse_overrides
from ..simulator.simulation import Simulation
from .dispatch import check_workers, dispatch, open_pool, rehearse
from .job_inputs import Packer
from .jobs import Job
from .python_code import pickle_by_value

Value = TypeVar("Value")


@dataclass(frozen=True)
class Outcome(Generic[Value]):
    """What one run gave: a `value`, or else the cause of its failure in `error`."""

    overrides: dict[str, Any]
    seed: int
    value: Value | None
    error: str | None


def run_many(
    scenario: Source,
    runs: Iterable[tuple[Overrides | None, int]],
    function: Callable[[Simulation], Value],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> list[Outcome[Value]]:
    """Call `function` on a new `Simulation` for each (overrides, seed); keep the order of `runs`.

    `function` advances the simulation, and returns anything that can be pickled; `record` returns
    a whole `Run`. Bad input is raised, but other failures are outcomes. With `workers=1`
    everything happens in this process, where a debugger can follow it.

    `scenario` is whatever `load_scenario` takes. `scheduler` is the address of a Dask scheduler to
    use in place of local `workers`. `progress` is called with the name of a stage and the fraction
    of it that is done, or None.
    """
    check_workers(workers, scheduler)
    report = progress or (lambda stage, fraction: None)
    base = load_scenario(scenario)
    wanted = [(parse_overrides(overrides), seed) for overrides, seed in runs]
    variants: dict[str, Scenario] = {}
    for overrides, seed in wanted:
        if repr(overrides) not in variants:
            variants[repr(overrides)] = base.with_overrides(overrides | {"seed": seed})
    keyed = [(repr(overrides), seed) for overrides, seed in wanted]
    if workers == 1 or not wanted:
        results = _run_here(variants, keyed, function, report)
    else:
        results = _run_in_pool(variants, keyed, function, report, workers, scheduler)
    return [Outcome(*run, *result) for run, result in zip(wanted, results, strict=True)]


def _run_here(
    variants: dict[str, Scenario],
    runs: list[tuple[str, int]],
    function: Callable[[Simulation], Value],
    progress: Progress,
) -> list[tuple[Value | None, str | None]]:
    packer = Packer()
    results: list[tuple[Value | None, str | None]] = []
    for key, seed in runs:
        scenario = variants[key].with_overrides({"seed": seed})
        images = packer.images(scenario)
        try:
            simulation = Simulation(
                scenario, firmware_images=images, progress=lambda stage: progress(stage, None)
            )
            results.append((function(simulation), None))
        except InputError:
            raise
        except Exception as error:
            results.append((None, explain(error)))
        progress("Running", len(results) / len(runs))
    return results


def _run_in_pool(
    variants: dict[str, Scenario],
    runs: list[tuple[str, int]],
    function: Callable[[Simulation], Value],
    progress: Progress,
    workers: int | None,
    scheduler: str | None,
) -> list[tuple[Value | None, str | None]]:
    packer = Packer()
    parcels = {key: packer.pack(scenario) for key, scenario in variants.items()}
    work = partial(_call_pickled, pickle_by_value(function))
    results: list[tuple[Value | None, str | None]] = [(None, None)] * len(runs)
    with open_pool(workers, scheduler, len(runs)) as pool:
        rehearse(pool, [(parcels[key], variants[key].seed) for key in variants], progress)
        progress("Running", 0)
        jobs = ((index, Job(parcels[key], seed, work)) for index, (key, seed) in enumerate(runs))
        for done, (index, reply) in enumerate(dispatch(pool, jobs), start=1):
            if reply.bad_input:
                raise InputError(reply.error or "")
            results[index] = (reply.value, reply.error)
            progress("Running", done / len(runs))
    return results


def _call_pickled(function: bytes, simulation: Simulation, _: Path) -> Any:
    return pickle.loads(function)(simulation)
