"""A batch's folder: batch.json, the shared inputs, and a folder for each run."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ..errors import InputError
from ..runs.files import read_json, reading, write_json
from ..runs.folder import BATCH_FILE, INFO_FILE, require_folder
from ..runs.inputs import remove_inputs

SUMMARY_FILE = "summary.parquet"
SUMMARY_CSV_FILE = "summary.csv"
PLOT_FILE = "sweep.png"
RUNS_FOLDER = "runs"
# From a run's folder up to the batch's.
WAY_UP = "../../.."

_DRAFTS_FOLDER = ".drafts"
_LOCK_FILE = ".lock"
_SETTING_PATTERN = "[0-9a-f]" * 12
_FINISHED_KEYS = {"swept", "final_counts", "messages_sent", "messages_received", "measures"}


class BatchStore:
    """Only the holder of `lock` may write. A run's folder appears whole or not at all."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def description(self) -> dict[str, Any] | None:
        """What batch.json holds, or None if there is no batch here."""
        file = self.folder / BATCH_FILE
        if not file.exists():
            return None
        found = read_json(file, "complete", "kilotwin", "axes", "measures", "settings")
        with reading(file):
            for setting in dict(found["settings"]).values():
                setting.update({key: dict(setting[key]) for key in ("values", "fingerprint")})
        return found

    def describe(self, description: dict[str, Any]) -> None:
        write_json(self.folder / BATCH_FILE, description)

    def check_place(self, overwrite: bool) -> None:
        """Refuse a folder that holds results which are not a batch's."""
        require_folder(self.folder)
        if (self.folder / INFO_FILE).exists():
            raise InputError("holds a single run", file=self.folder, fix="Choose another folder.")
        if not overwrite and not (self.folder / BATCH_FILE).exists() and any(self._results()):
            raise InputError(
                f"holds results, but no {BATCH_FILE} that says how they were made",
                file=self.folder,
                fix="Choose another folder, or add --overwrite to replace them.",
            )

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Hold the folder. The operating system lets go if the process is killed."""
        self.folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.folder / _LOCK_FILE)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            fix = "Wait for it to end, or choose another folder."
            raise InputError("another batch is writing here", file=self.folder, fix=fix) from None
        try:
            yield
        finally:
            shutil.rmtree(self.folder / _DRAFTS_FOLDER, ignore_errors=True)
            lock.release()

    def clear(self) -> None:
        """Delete the batch, and nothing else that the folder holds."""
        for path in list(self._results()):
            if path.is_dir():
                path.replace(self.new_draft())
            else:
                path.unlink()
        remove_inputs(self.folder)
        self.clear_drafts()
        (self.folder / BATCH_FILE).unlink(missing_ok=True)

    def clear_drafts(self) -> None:
        shutil.rmtree(self.folder / _DRAFTS_FOLDER, ignore_errors=True)

    def new_draft(self) -> Path:
        """Name a folder that a run can be written to, before `publish` moves it into place."""
        (self.folder / _DRAFTS_FOLDER).mkdir(exist_ok=True)
        return self.folder / _DRAFTS_FOLDER / uuid.uuid4().hex

    def publish(self, draft: Path, setting: str, seed: int) -> None:
        target = self.folder / run_path(setting, seed)
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists():  # A failed or damaged earlier attempt.
            shutil.rmtree(target.replace(self.new_draft()))
        draft.replace(target)

    def seeds(self, setting: str) -> list[int]:
        """The seeds that have a folder."""
        names = (path.name[5:] for path in (self.folder / RUNS_FOLDER / setting).glob("seed-*"))
        return sorted(int(name) for name in names if name.isdecimal())

    def run_info(self, setting: str, seed: int) -> dict[str, Any] | None:
        """What a run's run.json holds, or None if any of its files is missing or cut short."""
        folder = self.folder / run_path(setting, seed)
        try:
            info = read_json(folder / INFO_FILE, "status", "error", "file_bytes")
            if info["status"] == "finished" and not info.keys() >= _FINISHED_KEYS:
                return None
            sizes = info["file_bytes"].items()
            return info if all((folder / name).stat().st_size == n for name, n in sizes) else None
        except (InputError, FileNotFoundError):
            return None

    def is_finished(self, setting: str, seed: int) -> bool:
        info = self.run_info(setting, seed)
        return info is not None and info["status"] == "finished"

    def _results(self) -> Iterator[Path]:
        files = (self.folder / name for name in (SUMMARY_FILE, SUMMARY_CSV_FILE, PLOT_FILE))
        yield from filter(Path.exists, files)
        yield from (self.folder / RUNS_FOLDER).glob(_SETTING_PATTERN)


def run_path(setting: str, seed: int) -> str:
    return f"{RUNS_FOLDER}/{setting}/seed-{seed}"
