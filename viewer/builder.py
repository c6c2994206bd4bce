"""Prepare runs in the background, and again whenever one of their files is saved."""

import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from pathlib import Path

from ..firmware.diagnostics import BuildError
from ..runs.inputs import names_python_file, python_code
from ..scenarios import Scenario, load_scenario
from ..simulator.simulation import Simulation
from ..simulator.stops import Stops
from .feed import Feed
from .live import Live
from .strokes import compile_strokes

_POLL_EVERY_S = 0.15

Stamp = tuple[int, int] | None


def _stamp(file: Path) -> Stamp:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


class FileWatcher:
    def __init__(self) -> None:
        self._stamps: dict[Path, Stamp] = {}
        self._unsettled = False
        self._polled_at = 0.0

    def watch(self, files: Iterable[Path], read_at_ns: int) -> None:
        """Add files. One that was saved after it was read counts as changed."""
        for file in set(files) - self._stamps.keys():
            stamp = self._stamps[file] = _stamp(file)
            self._unsettled |= stamp is not None and read_at_ns < stamp[0] <= time.time_ns()

    def saw_change(self) -> bool:
        """Say yes once the files have changed and come to rest, as editors save in stages."""
        if time.monotonic() - self._polled_at < _POLL_EVERY_S:
            return False
        self._polled_at = time.monotonic()
        before, self._stamps = self._stamps, {file: _stamp(file) for file in self._stamps}
        was_unsettled, self._unsettled = self._unsettled, before != self._stamps
        return was_unsettled and not self._unsettled


class Builder:
    """Makes one feed at a time on another thread, so that the window stays alive meanwhile."""

    def __init__(self) -> None:
        self.activity = ""
        self.has_read_files = True
        """Whether the latest job was a build, rather than a restart."""
        self._job: Future[Feed] | None = None

    @property
    def is_busy(self) -> bool:
        return self._job is not None

    def start(self, make: Callable[[], Feed], activity: str) -> None:
        self.activity = activity
        job = self._job = Future()

        def work() -> None:
            try:
                feed = make()
                compile_strokes()
                job.set_result(feed)
            except BaseException as error:
                job.set_exception(error)

        # A daemon, so that closing the window need not wait for the compiler.
        threading.Thread(target=work, name="kilotwin-build", daemon=True).start()

    def poll(self) -> Feed | None:
        """Return a feed that has become ready, or raise what kept it from that."""
        if self._job is None or not self._job.done():
            return None
        job, self._job = self._job, None
        return job.result()

    def restart(self, feed: Feed, *, new_seed: bool) -> None:
        """Start a live run again, with the build that it has."""


class LiveBuilder(Builder):
    def __init__(
        self, scenario: Scenario, reload: Callable[[], Scenario], file: Path | None, stops: Stops
    ):
        """`reload` reads the scenario again, from its `file` if it has one.

        `stops` are for the first run. The window hands them on from there.
        """
        super().__init__()
        self._reload = reload
        self._seed: int | None = None
        self._watcher = FileWatcher()
        self._read_at_ns = time.time_ns()
        self._files = [file] if file else []
        self._watcher.watch(self._files, self._read_at_ns)
        self.start(lambda: self._build(scenario, stops), "Building the firmware")

    def poll(self) -> Feed | None:
        if self.is_busy:
            return super().poll()
        self._watcher.watch(self._files, self._read_at_ns)
        if self._watcher.saw_change():
            self._read_at_ns = time.time_ns()
            self.start(lambda: self._build(self._reload()), "Rebuilding")
            self.has_read_files = True
        return None

    def restart(self, feed: Feed, *, new_seed: bool) -> None:
        if self.is_busy or not isinstance(feed, Live):
            return
        if new_seed:
            self._seed = (feed.scenario.seed + 1) % 2**32
        scenario, images = self._seeded(feed.scenario), feed.simulation.firmware_images
        self.start(lambda: Live(Simulation(scenario, firmware_images=images)), "Restarting")
        self.has_read_files = False

    def _seeded(self, scenario: Scenario) -> Scenario:
        return load_scenario(scenario, seed=self._seed)

    def _build(self, scenario: Scenario, stops: Stops | None = None) -> Live:
        def report(activity: str) -> None:
            self.activity = activity

        files = {*self._files, *_named_files(scenario)}
        try:
            simulation = Simulation(self._seeded(scenario), progress=report)
            for image in filter(None, simulation.firmware_images):
                files.update(image.input_files)
        except BuildError as error:
            files.update(error.input_files)
            raise
        finally:
            self._files = list(files)
        return Live(stops.set_in(simulation) if stops else simulation)


def _named_files(scenario: Scenario) -> list[Path]:
    scripts = filter(names_python_file, python_code(scenario).values())
    return [
        *(file for table in scenario.programs.values() for file in table.firmware),
        *(scenario.kilogrid.configuration if scenario.kilogrid else ()),
        *(image.file for image in scenario.light.images),
        *(Path(script.rpartition(":")[0]) for script in scripts),
    ]
