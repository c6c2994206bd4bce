"""Open the window on a scenario, a firmware file or a recorded run."""

import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import pygame

from ..errors import InputError
from ..runs.folder import BATCH_FILE, INFO_FILE
from ..runs.run import Run, load_run
from ..scenarios import Scenario, load_scenario
from ..scenarios.loading.loader import FIRMWARE_SUFFIXES, FilePath, Source, scenario_file
from ..scenarios.loading.overrides import Overrides
from ..simulator.simulation import Simulation
from ..simulator.stops import Stops, Texts
from . import theme
from .builder import Builder, LiveBuilder
from .live import Live
from .options import (
    OVERLAYS,
    RECORDED_OVERLAYS,
    Size,
    checked_number,
    checked_overlays,
    checked_size,
)
from .pen import dot
from .picture import title_of
from .playback import Playback
from .replay import Replay
from .window import Window

_DEFAULT_SIZE = (1280, 860)
_SHARE_OF_DESKTOP = 0.88
_NO_STOPS = Stops()
_OPEN_ENDED_S = 24 * 3600
# SDL falls back on these when it finds no display.
_INVISIBLE_DRIVERS = ("offscreen", "dummy", "evdev")
_DISPLAY_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER")


def view(
    source: Source | Run,
    *,
    seed: int | None = None,
    overrides: Overrides | None = None,
    firmware: FilePath | Sequence[FilePath] | None = None,
    speed: float = 1.0,
    paused: bool = False,
    show: str | Iterable[str] = (),
    size: Size | None = None,
    until: Texts = (),
    breaks: Texts = (),
    uids: Sequence[int] | None = None,
) -> Simulation | None:
    """Watch a scenario or a firmware live, or replay a run or its folder, until the window closes.

    `speed` counts in real time, and `math.inf` is flat out. `show` can name "trails", "ranges",
    "uids" and "messages". Returns the live simulation as it was left, or None after a replay.

    `source` is whatever `load_scenario` takes, a `Run` or its folder. `seed`, `overrides` and
    `firmware` change the scenario, as in `load_scenario`. `paused` opens the window at a
    standstill, and `size` is its width and height in pixels. It pauses at the conditions `until`
    and the lines `breaks`, in the robots `uids` or in any.
    """
    stops = Stops.of(until, breaks, uids)
    with open_window(source, seed, overrides, firmware, speed, paused, show, size, stops) as window:
        window.run()
    feed = window.picture.feed if window.picture else None
    return feed.simulation if isinstance(feed, Live) else None


@contextmanager
def open_window(
    source: Source | Run,
    seed: int | None = None,
    overrides: Overrides | None = None,
    firmware: FilePath | Sequence[FilePath] | None = None,
    speed: float = 1.0,
    paused: bool = False,
    show: str | Iterable[str] = (),
    size: Size | None = None,
    stops: Stops = _NO_STOPS,
) -> Iterator[Window]:
    """`view`, for a caller that shows the frames itself."""
    playback = Playback(
        speed if speed == math.inf else checked_number(speed, "speed", 0.001, 1e9), paused
    )
    pixels = None if size is None else checked_size(size)
    if run := _recorded(source):
        if seed is not None or overrides or firmware:
            fix = "Leave out --seed, --set and --firmware, or give them to 'kilotwin run' first."
            raise InputError("is a recorded run, which cannot be changed", file=run.folder, fix=fix)
        if stops != _NO_STOPS:
            fix = f"Repeat it with: kilotwin run {run.folder or 'FOLDER'} --until CONDITION"
            raise InputError("is a recorded run, which cannot be stopped", file=run.folder, fix=fix)
        overlays, name = checked_overlays(show, RECORDED_OVERLAYS), run.scenario.source
        with _display(pixels, name):
            builder = Builder()
            builder.start(lambda: Replay(run), "Reading the run")
            yield Window(builder, playback, overlays, name)
        return
    assert not isinstance(source, Run)
    if overrides is not None and not isinstance(overrides, Mapping | str):
        overrides = list(overrides)  # They are used again at each reload.

    def load() -> Scenario:
        scenario = load_scenario(source, overrides=overrides, firmware=firmware, seed=seed)
        if _is_bare_firmware(source) and "duration_s" not in scenario.model_fields_set:
            return scenario.with_overrides({"duration_s": _OPEN_ENDED_S})
        return scenario

    overlays, scenario = checked_overlays(show, OVERLAYS), load()
    is_file = isinstance(source, str | os.PathLike) and not _is_bare_firmware(source)
    file = scenario_file(str(source)).absolute() if is_file else None
    with _display(pixels, scenario.source):
        yield Window(LiveBuilder(scenario, load, file, stops), playback, overlays, scenario.source)


def _is_bare_firmware(source: object) -> bool:
    return (
        isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in FIRMWARE_SUFFIXES
    )


def _recorded(source: Source | Run) -> Run | None:
    if not isinstance(source, str | os.PathLike):
        return source if isinstance(source, Run) else None
    holds_results = False
    with suppress(OSError):  # The loader explains names that cannot be files.
        holds_results = any(Path(source, name).is_file() for name in (INFO_FILE, BATCH_FILE))
    return load_run(source) if holds_results else None


@contextmanager
def _display(size: tuple[int, int] | None, source: str | None) -> Iterator[None]:
    try:
        _open_display(size, source)
        yield
    finally:
        pygame.display.quit()


def _open_display(size: tuple[int, int] | None, source: str | None) -> None:
    # SDL's own search would have Wayland print an error that misleads.
    if sys.platform == "linux" and not any(map(os.environ.get, _DISPLAY_VARIABLES)):
        raise _no_display("")
    try:
        pygame.display.init()
        driver = pygame.display.get_driver()
        if driver in _INVISIBLE_DRIVERS and driver != os.environ.get("SDL_VIDEODRIVER"):
            raise _no_display("")
        pygame.display.set_caption(f"{title_of(source)} - Kilotwin" if source else "Kilotwin")
        icon = pygame.Surface((64, 64), pygame.SRCALPHA)
        dot(icon, theme.LED_PALETTE[0b000011], (32, 32), 30)
        pygame.draw.polygon(icon, theme.TEXT, [(54, 32), (22, 14), (30, 32), (22, 50)])
        pygame.display.set_icon(icon)
        pygame.display.set_mode(size or _fitting_size(), pygame.RESIZABLE)
        pygame.key.set_repeat(350, 40)
    except pygame.error as error:
        raise _no_display(f" ({error})") from None


def _fitting_size() -> tuple[int, int]:
    (width, height), desktop = _DEFAULT_SIZE, pygame.display.get_desktop_sizes()[0]
    return min(width, int(_SHARE_OF_DESKTOP * desktop[0])), min(
        height, int(_SHARE_OF_DESKTOP * desktop[1])
    )


def _no_display(reason: str) -> InputError:
    return InputError(
        f"there is no display to open a window on{reason}",
        fix="Make a video instead: 'kilotwin run SCENARIO --out DIR', then "
        "'kilotwin render DIR video.mp4'.",
    )
