"""Find the scenarios behind a stored run or batch."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..batches.results import Batch, load_batch
from ..errors import InputError
from ..runs.folder import BATCH_FILE, INFO_FILE
from ..runs.recording import resolve_scenario
from ..runs.run import Run, stored_scenario
from ..scenarios import Scenario
from ..scenarios.loading.loader import FilePath, Source
from ..scenarios.loading.overrides import Overrides, parse_overrides
from ..scenarios.schema.sweep import canonical

Seeds = str | int | Iterable[int]


def kind_of_folder(source: Source) -> str | None:
    """Return BATCH_FILE or INFO_FILE, for a batch's or a run's folder."""
    if isinstance(source, Scenario | Mapping):
        return None
    with suppress(OSError, ValueError):  # The loader explains names that cannot be files.
        for name in (BATCH_FILE, INFO_FILE):
            if Path(source, name).is_file() and not Path(source, "scenario.toml").exists():
                return name
    return None


def narrowed(
    combinations: list[dict[str, Any]], changes: dict[str, Any], file: FilePath | None
) -> list[dict[str, Any]]:
    """Keep the settings of a sweep that have the values in `changes`."""
    for key in (key for key in combinations[0] if key in changes):
        known = dict.fromkeys(canonical(values[key]) for values in combinations)
        if (wanted := canonical(changes[key])) not in known:
            fix = f"Choose from: {', '.join(known)}."
            raise InputError(f"is swept, but never to {wanted}", file=file, key=key, fix=fix)
        combinations = [values for values in combinations if canonical(values[key]) == wanted]
    return combinations


def runs_by_setting(
    batch: Batch, folder: Path, changes: dict[str, Any], seeds: Sequence[int] | None
) -> list[list[Run]]:
    """Return the finished runs of the settings that `changes` choose."""
    rows = batch.summary[batch.summary["status"] == "finished"]
    if seeds is not None:
        rows = rows[rows["seed"].isin(seeds)]
    if rows.empty:
        cause = "holds no finished run" + (" with these seeds" if seeds else "")
        raise InputError(cause, file=folder, fix="Its summary.csv lists the runs.")
    groups: dict[str, list[Run]] = {}
    for row in rows.index:
        run = batch.run(row)
        groups.setdefault(canonical(run.info["swept"]), []).append(run)
    chosen = narrowed([runs[0].info["swept"] for runs in groups.values()], changes, folder)
    return [groups[canonical(values)] for values in chosen]


def one_scenario(
    source: Source, overrides: Overrides | None, firmware: FilePath | Sequence[FilePath] | None
) -> Scenario:
    """Load a scenario, or that of a run, or that of one setting of a batch."""
    changes = parse_overrides(overrides)
    if kind_of_folder(source) == BATCH_FILE:
        batch = load_batch(folder := Path(str(source)))
        (first, *_), *others = runs_by_setting(batch, folder, changes, None)
        if others:
            choice = " ".join(f"--set {k}={canonical(v)}" for k, v in first.info["swept"].items())
            cause = f"holds {len(others) + 1} settings"
            raise InputError(cause, file=folder, fix=f"Choose one, as with {choice}")
        source = stored_scenario(first)
        changes = {key: value for key, value in changes.items() if key not in batch.swept_keys}
    return resolve_scenario(source, changes, firmware, None).with_overrides({"sweep": None})
