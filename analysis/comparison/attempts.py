"""Keep a comparison's finished runs until it ends, so that a second attempt need not make them."""

import pickle
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from ...batches.job_inputs import Packer
from ...batches.many import as_they_end
from ...errors import KilotwinError
from ...runs.recording import Progress
from ...scenarios import Scenario
from ...simulator.simulation import Simulation
from ...support import cache
from ...support.source_digest import source_digest

Value = TypeVar("Value")
_KIND = "unfinished"


class Attempt:
    def __init__(self, workers: int | None, progress: Progress) -> None:
        self._workers, self.progress = workers, progress
        self._packer, self._kept = Packer(), set[str]()

    @property
    def kept_runs(self) -> int:
        return len(self._kept)

    def end(self) -> None:
        """Forget the runs. Python code that they ran may read files, which no key covers."""
        for key in self._kept:
            cache.remove(_KIND, key)

    def run(
        self,
        wanted: list[tuple[Scenario, Sequence[int]]],
        watch: Callable[[Simulation], Value],
        kind: str,
    ) -> list[list[Value]]:
        """Run each scenario with its seeds, all in one pool."""
        keys = [self._keys(scenario, seeds, watch) for scenario, seeds in wanted]
        values = {
            key: pickle.loads(stored)
            for own in keys
            for key in own
            if (stored := cache.load(_KIND, key))
        }
        self._kept |= values.keys()
        base = wanted[0][0]
        missing = {
            key: (_changes(base, scenario), seed)
            for (scenario, seeds), own in zip(wanted, keys, strict=True)
            for seed, key in zip(seeds, own, strict=True)
            if key not in values
        }
        running = f"Running the {kind} robots, {len(missing):,} run{'s' * (len(missing) != 1)}"
        running += f" ({len(values):,} more are kept from the last attempt)" * bool(values)

        def report(stage: str, fraction: float | None) -> None:
            if fraction is not None:
                self.progress(running, fraction)
            elif kind == "spatial":  # The twins find everything compiled.
                self.progress(stage, None)

        order = list(missing)
        if not order:
            report(running, 1)
        for index, ended in as_they_end(
            base, [*missing.values()], watch, self._workers, None, report
        ):
            if ended.value is None:
                raise KilotwinError(f"The {kind} run with seed {ended.seed} failed: {ended.error}")
            values[key := order[index]] = ended.value
            if cache.store(_KIND, key, pickle.dumps(ended.value)):
                self._kept.add(key)
        return [[values[key] for key in own] for own in keys]

    def _keys(self, scenario: Scenario, seeds: Sequence[int], watch: Any) -> list[str]:
        inputs = repr(sorted(self._packer.pack(scenario).fingerprint().items()))
        how = getattr(watch, "func", watch).__name__ + repr(getattr(watch, "args", ()))
        code = source_digest(str(Path(__file__).with_name("robots.py")))
        return [cache.digest(inputs, how, code, str(seed)) for seed in seeds]


def _changes(base: Scenario, scenario: Scenario) -> dict[str, Any]:
    return {key: value for key, value in vars(scenario).items() if value != getattr(base, key)}
