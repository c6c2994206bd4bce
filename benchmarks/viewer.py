"""Measure the frame rate of the live window, with the engine running in it.

    python benchmarks/viewer.py

Frames are shown back to back, each as far on in simulated time as the target rate calls for. The
rate that CPU time allows is given as a ratio to that target. Set SDL_VIDEODRIVER (x11, wayland,
cocoa, windows) to include a real display; by default frames are drawn but not shown.
"""

import math
import os
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kilotwin.viewer.launch import open_window

FIRMWARE = Path(__file__).with_name("walk_and_talk.c")
WINDOW = (1280, 860)
ROBOTS_PER_M2 = 100
WARM_UP_FRAMES = 120
FRAMES = 300
EVERYTHING = ("trails", "ranges", "uids", "messages")


class Case(NamedTuple):
    robots: int
    speed: float
    target_fps: float
    show: tuple[str, ...] = ()
    zoom: float = 1.0
    inspected: int | None = None


CASES = {
    "100 robots at 30x": Case(100, 30, 60),
    "  with all overlays and a robot selected": Case(100, 30, 60, EVERYTHING, inspected=0),
    "5,000 robots at 1x": Case(5000, 1, 30),
    "  zoomed in until headings show": Case(5000, 1, 30, zoom=2.1),
    "  with trails": Case(5000, 1, 30, ("trails",)),
    "  with messages": Case(5000, 1, 30, ("messages",)),
    "  with ranges": Case(5000, 1, 30, ("ranges",)),
}


def measure(case: Case) -> tuple[np.ndarray, float, float]:
    """Return each frame's CPU seconds, the engine's share of them, and the speed reached."""
    side_mm = 1000 * math.sqrt(case.robots / ROBOTS_PER_M2)
    scenario = {
        "duration_s": 3600,
        "arena": {"size_mm": [side_mm, side_mm]},
        "robots": [{"count": case.robots, "firmware": str(FIRMWARE)}],
    }
    with open_window(scenario, speed=case.speed, show=case.show, size=WINDOW) as window:
        while window.picture is None:
            window.frame(0)
            time.sleep(0.1)
        window.picture.camera.zoom, window.picture.selected = case.zoom, case.inspected
        feed = window.picture.feed
        feed.play(10)
        for _ in range(WARM_UP_FRAMES):
            window.frame(1 / case.target_fps)
        from_s, engine_s = feed.time_s, feed.simulation.engine_cpu_s
        stamps = [time.process_time()]
        for _ in range(FRAMES):
            window.frame(1 / case.target_fps)
            stamps.append(time.process_time())
    engine_share = (feed.simulation.engine_cpu_s - engine_s) / (stamps[-1] - stamps[0])
    return np.diff(stamps), engine_share, (feed.time_s - from_s) * case.target_fps / FRAMES


def main() -> None:
    os.environ.setdefault("SDL_VIDEODRIVER", "dummy")
    print(f"{'':42}{'frames/s':>9}{'/ target':>10}{'99% within':>12}{'engine':>8}{'speed':>7}")
    for name, case in CASES.items():
        frames_s, engine_share, speed = measure(case)
        fps, slow_ms = 1 / frames_s.mean(), 1000 * np.quantile(frames_s, 0.99)
        print(
            f"{name:42}{fps:9.0f}{fps / case.target_fps:10.1f}{slow_ms:9.1f} ms"
            f"{engine_share:8.0%}{speed:7.1f}"
        )


if __name__ == "__main__":
    main()
