"""Time the engine on three kinds of firmware, and on large swarms.

    python benchmarks/engine.py kinds     # sleepy, neighbour-table and float firmware
    python benchmarks/engine.py sizes     # cost and memory, from 100 to 100,000 robots
    python benchmarks/engine.py threads   # two threads against one; needs two idle cores

What is compared is timed in turns, and each figure is the median of the rounds.
"""

import math
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import kilotwin

TICK_S = 0.032768
ROUNDS = 5
SLEEPY = "walk_and_talk.c"
WARM_UP_S = 70  # two of its opinion updates, after which a typical share of the robots is silent


def swarm(firmware, robots, threads=1, **keys):
    """Sleepy robots roam at 100 per square metre. The others stand 40 mm apart."""
    group = {"count": robots, "firmware": Path(__file__).with_name(firmware)}
    if firmware != SLEEPY:
        group |= {"placement": "packed", "spacing_mm": 40}
        keys["infrared"] = {"range_mm": 85}
    arena = {"size_mm": [100 * math.sqrt(robots)] * 2}
    scenario = {"duration_s": 1e6, "arena": arena, "robots": [group], **keys}
    simulation = kilotwin.Simulation(scenario, threads=threads, on_warning=lambda *_: None)
    simulation.advance(WARM_UP_S if firmware == SLEEPY else 3)
    return simulation


def time_per_robot_tick(simulation, robot_seconds, clock=time.process_time):
    robots, started_s, from_s = len(simulation.uids), clock(), simulation.time_s
    simulation.advance(max(robot_seconds / robots, 1))
    return (clock() - started_s) * TICK_S / (robots * (simulation.time_s - from_s))


def ns_per_robot_tick(simulations, robot_seconds):
    """Return [rounds, simulations]."""
    rounds = [[time_per_robot_tick(s, robot_seconds) for s in simulations] for _ in range(ROUNDS)]
    return 1e9 * np.array(rounds)


def kinds():
    print('firmware            "fast" ns  against sleepy  "auto" against "fast"')
    for firmware in (SLEEPY, "neighbour_table.c", "diffusion.c"):
        swarms = [swarm(firmware, 300, timing="fast"), swarm(firmware, 300), swarm(SLEEPY, 300)]
        fast, auto, sleepy = ns_per_robot_tick(swarms, 6000 if firmware == SLEEPY else 600).T
        fast_ns, *ratios = np.median([fast, fast / sleepy, auto / fast], axis=1)
        print(f"{firmware:19} {fast_ns:9.0f} {ratios[0]:15.1f} {ratios[1]:22.1f}")


def measure_size(robots):
    own, small = ns_per_robot_tick([swarm(SLEEPY, robots), swarm(SLEEPY, 100)], 40_000).T
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_mb = peak / (2**20 if sys.platform == "darwin" else 2**10)
    return *np.median([own, own / small], axis=1), peak_mb


def sizes():
    print(" robots  ns/robot-tick  cost against 100  peak MB")
    for robots in (100, 1000, 10_000, 100_000):
        with ProcessPoolExecutor(1) as process:  # so that the peak is this swarm's
            ns, cost, peak_mb = process.submit(measure_size, robots).result()
        print(f"{robots:7,} {ns:14.1f} {cost:17.2f} {peak_mb:8.0f}")


def threads():
    """Two runs side by side show what the machine's cores allow."""
    for firmware, robots in (("diffusion.c", 300), ("neighbour_table.c", 5000)):
        swarms = [swarm(firmware, robots, count, timing="fast") for count in (1, 1, 2)]
        timed = partial(time_per_robot_tick, robot_seconds=15_000, clock=time.perf_counter)
        with ThreadPoolExecutor(2) as pool:
            rounds = [
                (timed(swarms[0]), timed(swarms[2]), max(pool.map(timed, swarms[:2])) / 2)
                for _ in range(3 * ROUNDS)
            ]
        gain, most = np.median([(one / two, one / apart) for one, two, apart in rounds], axis=0)
        print(f"{firmware}, {robots:,} robots: {gain:.2f} times as fast on two, of {most:.2f}")


if __name__ == "__main__":
    for name in sys.argv[1:] or ["kinds"]:
        {"kinds": kinds, "sizes": sizes, "threads": threads}[name]()
