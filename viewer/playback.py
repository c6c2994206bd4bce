"""Pace a feed by the wall clock, and measure the speed that it reaches."""

import math

from .feed import Feed
from .live import Live
from .pen import spell_speed

SPEEDS = (0.02, 0.05, 0.1, 0.25, 0.5, 1, 2, 5, 10, 30, 100, 300, 1000, math.inf)

# With the drawing, this leaves about 30 frames a second when the engine cannot keep up.
_ENGINE_BUDGET_S = 0.025
# A window that was held up, as by being dragged, does not race to make up for it.
_LONGEST_FRAME_S = 0.25
_MEASURE_OVER_S = 0.5
_FASTEST_REPLAY_S = 2.0  # Flat out, a replay takes this long. It could jump to its end.


class Playback:
    def __init__(self, speed: float, paused: bool) -> None:
        self.speed, self.paused = speed, paused
        self.reached: float | None = None
        self._played_s = self._elapsed_s = 0.0

    def change_speed(self, notches: int) -> None:
        if notches > 0:
            self.speed = next((s for s in SPEEDS if s > self.speed), self.speed)
        else:
            self.speed = next((s for s in reversed(SPEEDS) if s < self.speed), self.speed)
        self._measure_anew()

    def pause(self, feed: Feed) -> None:
        self.paused = True
        if isinstance(feed, Live):
            feed.settle()

    def play(self, feed: Feed, elapsed_s: float) -> None:
        if self.paused or feed.at_end:
            self._measure_anew()
            return
        speed, started_s = self.speed, feed.time_s
        if math.isinf(speed) and not isinstance(feed, Live):
            speed = max(feed.end_s / _FASTEST_REPLAY_S, SPEEDS[-2])
        feed.play(speed * min(max(elapsed_s, 1e-6), _LONGEST_FRAME_S), _ENGINE_BUDGET_S)
        self._played_s += feed.time_s - started_s
        self._elapsed_s += elapsed_s
        if self._elapsed_s >= _MEASURE_OVER_S:
            self.reached = self._played_s / self._elapsed_s
            self._played_s = self._elapsed_s = 0.0

    def status(self, feed: Feed) -> str:
        if feed.at_end:
            return "stopped" if feed.problem else "finished"
        if self.paused:
            return "paused"
        return "" if self.reached is None else f"{spell_speed(self.reached)} real time"

    def _measure_anew(self) -> None:
        self.reached, self._played_s, self._elapsed_s = None, 0.0, 0.0
