"""The work that a batch gives its workers: record one run, measure it, and hand it over."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..runs.files import write_json
from ..runs.folder import INFO_FILE
from ..runs.recording import Recording
from ..runs.tables import FolderTables
from ..simulator.simulation import Simulation
from .jobs import cause_of, is_disk_full
from .measures import take_measures


@dataclass(frozen=True)
class StoreRun:
    info: dict[str, Any]
    """What run.json says in the user's terms, rather than those of the worker's copies."""
    measures: dict[str, str]
    keep_tracks: bool
    draft: Path | None
    """Where to write, if the worker shares the batch's disk."""

    def __call__(self, simulation: Simulation, scratch: Path) -> dict[str, bytes]:
        """Return the run's files, unless they are in `draft` already."""
        folder = self.draft or scratch / "run"
        folder.mkdir()
        recording = Recording(simulation)
        info = recording.info
        try:
            run = recording.run(FolderTables(folder))
            info["measures"] = take_measures(self.measures, scratch, run)
        except Exception as error:
            if is_disk_full(error):
                raise
            info |= {"status": "failed", "error": cause_of(error)}
        if not self.keep_tracks:
            for table in ("robots", "modules"):
                (folder / f"{table}.parquet").unlink(missing_ok=True)
        seal(folder, info | self.info)
        return {} if self.draft else {file.name: file.read_bytes() for file in folder.iterdir()}


def seal(folder: Path, info: dict[str, Any]) -> None:
    """Write run.json with the sizes of the other files, which show up a loss in a power cut."""
    sizes = {file.name: file.stat().st_size for file in folder.glob("*") if file.name != INFO_FILE}
    write_json(folder / INFO_FILE, info | {"file_bytes": dict(sorted(sizes.items()))})
