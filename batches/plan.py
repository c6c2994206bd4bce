"""Work out a batch's runs, and which of them a folder already holds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..runs.recording import Progress
from ..scenarios import Scenario
from ..scenarios.schema.sweep import canonical, count_runs, storable, sweep_axes, sweep_settings
from ..support.cache import digest
from ..version import VERSION
from .job_inputs import JobInputs, Packer
from .measures import Measures
from .store import BatchStore

_QUICK_SETTINGS = 20
_BLOCK_BYTES = 4096
# A pose is three doubles, which do not compress; the other columns all but vanish.
_TRACK_ROW_BYTES = 25
_VARIABLE_BYTES = 2


@dataclass(frozen=True)
class Setting:
    """One combination of swept values."""

    name: str
    values: dict[str, Any]
    job_inputs: JobInputs
    keep_tracks: bool
    run_bytes: int


class Plan:
    """Every setting, checked and built, and the seeds to run each with."""

    def __init__(
        self,
        scenario: Scenario,
        seeds: Sequence[int],
        measures: Measures,
        tracks: bool,
        progress: Progress,
    ) -> None:
        self.scenario, self.seeds, self.measures = scenario, seeds, measures
        self.packer = Packer()
        self._tracks = tracks
        combinations = sweep_settings(scenario.sweep)
        self.runs = count_runs(len(combinations), len(seeds))
        self.axes = [list(axis) for axis in sweep_axes(scenario.sweep)]
        self.settings: list[Setting] = []
        self.largest = scenario
        """The setting that has the most robots."""
        for values in combinations:
            self.settings.append(self._setting(values))
            if len(combinations) > _QUICK_SETTINGS:
                progress(
                    f"Checking {len(combinations):,} settings",
                    len(self.settings) / len(combinations),
                )

    def describe(self, stored: dict[str, Any] | None) -> dict[str, Any]:
        """What batch.json should hold, with the settings of the batch that this continues."""
        settings = {
            setting.name: {"values": setting.values, "fingerprint": _fingerprint(setting)}
            for setting in self.settings
        }
        return {
            "complete": False,
            "kilotwin": VERSION,
            "source": self.scenario.source,
            "scenario": self.scenario.model_dump(mode="json"),
            "axes": self.axes,
            "measures": self.measures.digests,
            "settings": (stored["settings"] if stored else {}) | settings,
        }

    def check_continues(self, stored: dict[str, Any], store: BatchStore) -> None:
        """Refuse to add to a batch whose runs this plan would not give again."""
        if changes := sorted(set(self._changes(stored))):
            raise InputError(
                f"holds a batch that was made otherwise. What differs: {', '.join(changes)}",
                file=store.folder,
                fix="Choose another folder, or add --overwrite to delete that batch's runs.",
            )

    def _changes(self, stored: dict[str, Any]) -> Iterator[str]:
        if stored["kilotwin"] != VERSION:
            yield f"Kilotwin's version (it was {stored['kilotwin']})"
        yield from (
            f"the measure {n}" for n in _differing(stored["measures"], self.measures.digests)
        )
        if {key for axis in stored["axes"] for key in axis} != set(self.settings[0].values):
            yield "the swept keys"
            return
        planned = {setting.name: setting for setting in self.settings}
        for name, earlier in stored["settings"].items():
            # Values that are no longer swept stay in the summary, so they must still hold too.
            try:
                setting = planned.get(name) or self._setting(earlier["values"])
            except InputError:
                yield f"{spell_values(earlier['values'])} is no longer possible"
            else:
                yield from _differing(earlier["fingerprint"], _fingerprint(setting))

    def _setting(self, values: dict[str, Any]) -> Setting:
        try:
            changes = {"sweep": None, "seed": self.seeds[0], **values}
            scenario = self.scenario.with_overrides(changes, folder=self.scenario.folder)
            said = "tracks" in scenario.record.model_fields_set
            keep = self._tracks or (said and scenario.record.tracks)
            # Measures may read the tracks, which are then recorded but not kept.
            needed = keep or (bool(self.measures.digests) and not said)
            scenario = scenario.with_overrides({"record.tracks": needed})
            job_inputs = self.packer.pack(scenario, self.measures.inputs)
        except InputError as error:
            if values:
                error.fix = f"{error.fix}\nThis is where the sweep has {spell_values(values)}."
                error.fix = error.fix.strip()
            raise
        if not self.settings or scenario.robot_count > self.largest.robot_count:
            self.largest = scenario
        name = digest(canonical(values))[:12]
        return Setting(name, storable(values), job_inputs, keep, _run_bytes(scenario, keep))


def spell_values(values: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {canonical(value)}" for key, value in values.items())


def _fingerprint(setting: Setting) -> dict[str, str]:
    return setting.job_inputs.fingerprint() | {
        "tracks": "kept" if setting.keep_tracks else "not kept"
    }


def _differing(before: dict[str, str], now: dict[str, str]) -> list[str]:
    return [key for key in before.keys() | now.keys() if before.get(key) != now.get(key)]


def _run_bytes(scenario: Scenario, tracks: bool) -> int:
    """Estimate the disk that a run takes, apart from what its robots print."""
    frames = math.ceil(scenario.duration_s / scenario.record.every_s) + 1
    states = len(scenario.counted_states)
    digits = len(str(scenario.robot_count // states))
    row_bytes = _TRACK_ROW_BYTES + _VARIABLE_BYTES * len(scenario.record.variables)
    files = [
        1,  # The folder itself.
        1,  # serial.parquet.
        2 * len(scenario.model_dump_json()),
        frames * (len(str(scenario.duration_s)) + 2 + states * (digits + 1)),
        frames * len(scenario.objects) * _TRACK_ROW_BYTES,
        frames * scenario.robot_count * row_bytes * tracks,
    ]
    return sum(math.ceil(size / _BLOCK_BYTES) * _BLOCK_BYTES for size in files)
