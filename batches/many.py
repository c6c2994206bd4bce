"""Apply a function to many simulations in parallel, and store nothing."""

import pickle
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from ..errors import InputError
from ..runs.python_code import pickle_by_value
from ..runs.recording import Progress, explain
from ..scenarios import Scenario, load_scenario
from ..scenarios.loading.loader import Source
from ..scenarios.loading.overrides import Overrides, parse_overrides
from ..simulator.simulation import Simulation
from .dispatch import check_workers, dispatch, open_pool, rehearse
from .job_inputs import Packer
from .jobs import Job

Value = TypeVar("Value")
_Results = Generator[tuple[int, Any, str | None], None, None]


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
    wanted = [(parse_overrides(overrides), seed) for overrides, seed in runs]
    ended = dict(
        as_they_end(load_scenario(scenario), wanted, function, workers, scheduler, progress)
    )
    return [ended[index] for index in range(len(wanted))]


def as_they_end(
    base: Scenario,
    runs: list[tuple[dict[str, Any], int]],
    function: Callable[[Simulation], Value],
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> Iterator[tuple[int, Outcome[Value]]]:
    """`run_many`, yielding each run's index and outcome."""
    check_workers(workers, scheduler)
    report = progress or (lambda stage, fraction: None)
    variants: dict[str, Scenario] = {}
    for overrides, seed in runs:
        if repr(overrides) not in variants:
            variants[repr(overrides)] = base.with_overrides(overrides | {"seed": seed})
    keyed = [(repr(overrides), seed) for overrides, seed in runs]
    if workers == 1 or not runs:
        results = _run_here(variants, keyed, function, report)
    else:
        results = _run_in_pool(variants, keyed, function, report, workers, scheduler)
    with closing(results):
        for done, (index, value, error) in enumerate(results, start=1):
            yield index, Outcome(*runs[index], value, error)
            report("Running", done / len(runs))


def _run_here(
    variants: dict[str, Scenario],
    runs: list[tuple[str, int]],
    function: Callable[[Simulation], Any],
    progress: Progress,
) -> _Results:
    packer = Packer()
    for index, (key, seed) in enumerate(runs):
        scenario = variants[key].with_overrides({"seed": seed})
        images = packer.images(scenario)
        stages = None if index else lambda stage: progress(stage, None)  # Only the first compiles.
        try:
            simulation = Simulation(scenario, firmware_images=images, progress=stages)
            yield index, function(simulation), None
        except InputError:
            raise
        except Exception as error:
            yield index, None, explain(error)


def _run_in_pool(
    variants: dict[str, Scenario],
    runs: list[tuple[str, int]],
    function: Callable[[Simulation], Any],
    progress: Progress,
    workers: int | None,
    scheduler: str | None,
) -> _Results:
    packer = Packer()
    inputs = {key: packer.pack(scenario) for key, scenario in variants.items()}
    work = partial(_call_pickled, pickle_by_value(function))
    with open_pool(workers, scheduler, len(runs)) as pool:
        rehearse(pool, [(inputs[key], variants[key].seed) for key in variants], progress)
        progress("Running", 0)
        jobs = ((index, Job(inputs[key], seed, work)) for index, (key, seed) in enumerate(runs))
        for index, reply in dispatch(pool, jobs):
            if reply.bad_input:
                raise InputError(reply.error or "")
            yield index, reply.value, reply.error


def _call_pickled(function: bytes, simulation: Simulation, _: Path) -> Any:
    return pickle.loads(function)(simulation)
