"""Short ways to set up the engine's tests. Each firmware here has modes, chosen by presets."""

import re
from functools import cache
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from kilotwin.simulator.simulation import Simulation

HERE = Path(__file__).parents[1] / "simulator"
TICK_S = 262_144 / 8e6
SEND_PERIOD_S = 16 * TICK_S


@cache
def enumerators(firmware):
    """The value of each name in a test firmware's enums, which all count from 0."""
    bodies = re.findall(r"enum \{(.*?)\}", (HERE / firmware).read_text(), re.DOTALL)
    return {name: value for body in bodies for value, name in enumerate(re.findall(r"\w+", body))}


def group(firmware, at=None, presets=None, **keys):
    """A [[robots]] table: `at` is a count or a list of poses."""
    where = {"count": at} if isinstance(at, int) else {"poses": at or [[500, 500, 0]]}
    numbers = {
        name: enumerators(firmware)[value] if isinstance(value, str) else value
        for name, value in (presets or {}).items()
    }
    return {"firmware": HERE / firmware, "set": numbers, **where, **keys}


def start(*groups, **keys):
    return Simulation({"robots": list(groups), **keys})


def run(seconds, *groups, **keys):
    simulation = start(*groups, duration_s=seconds, **keys)
    simulation.advance()
    return simulation


def broadcasts(*messages):
    """An [overhead] table from (at_s, type, *data)."""
    rows = [{"at_s": at_s, "type": kind, "data": data} for at_s, kind, *data in messages]
    return {"broadcasts": rows}


def read_array(simulation, name, length):
    return np.column_stack([simulation.read(f"{name}[{index}]") for index in range(length)])


def line_of(firmware, marker):
    """Say where the one line with a comment /* marker */ is, as the engine does."""
    lines = (HERE / firmware).read_text().splitlines()
    (number,) = (index + 1 for index, line in enumerate(lines) if f"/* {marker} */" in line)
    return f"{firmware}:{number}"


def worst_overlap_mm(simulation, period_mm=None):
    xy_mm = simulation.poses[:, :2]
    return 33 - cKDTree(xy_mm, boxsize=period_mm).query(xy_mm, k=2)[0][:, 1].min()


def avr_libc_rand(count):
    """Park and Miller's generator from seed 1, cut to 15 bits."""
    return [pow(16807, index + 1, 2**31 - 1) % 32768 for index in range(count)]
