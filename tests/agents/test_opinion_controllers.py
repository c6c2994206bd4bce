"""The Python voter and cross-inhibition controllers against opinion.c."""

from pathlib import Path

import numpy as np
import pytest

import kilotwin
from kilotwin import Simulation
from kilotwin.agents.opinion import CrossInhibition, Voter

OPINION_C = str(Path(kilotwin.__file__).parent / "firmware/programs/opinion.c")
RULES = {"voter": (Voter, 1), "cross-inhibition": (CrossInhibition, 0)}
ROBOTS = 600


def shares(program, presets):
    """Return the shares of uncommitted, X and Y over eight updates, and how far robots get."""
    group = program | {"count": ROBOTS, "set": presets | {"update_ticks": 60, "zealots": 120}}
    simulation = Simulation({"arena": {"size_mm": [1800, 1800]}, "robots": [group]})
    start, rows = simulation.poses[:, :2], []
    for _ in range(8):
        simulation.advance(2)
        opinions = simulation.read("opinion").astype(int)
        assert (opinions[:120] == 1 + np.arange(120) % 2).all()
        rows.append(np.bincount(opinions, minlength=3) / ROBOTS)
    return np.array(rows), np.hypot(*(simulation.poses[:, :2] - start).T).mean()


@pytest.mark.parametrize("rule", RULES)
def test_controller_and_firmware_take_the_same_course(rule):
    controller, number = RULES[rule]
    presets = {"quality": [10, 4]}
    python, python_mm = shares({"controller": controller}, presets)
    c, c_mm = shares({"firmware": OPINION_C}, presets | {"rule": number})
    assert python == pytest.approx(c, abs=0.12)
    assert python.mean(axis=0) == pytest.approx(c.mean(axis=0), abs=0.08)
    assert python_mm == pytest.approx(c_mm, rel=0.15)
    # Those bounds are narrow beside what the qualities and the rules do.
    assert python[-1, 1] > 0.62
    assert python[:, 0].max() == 0 if rule == "voter" else python[:, 0].max() > 0.12


@pytest.mark.parametrize("python_leads", [True, False])
def test_each_persuades_the_other(python_leads):
    programs = [{"controller": "kilotwin.agents.opinion:CrossInhibition"}, {"firmware": OPINION_C}]
    first, second = programs if python_leads else programs[::-1]
    presets = {"zealots": 1, "update_ticks": 30}
    groups = [
        first | {"poses": [[100, 100]], "set": presets | {"opinion": 2}},
        second | {"poses": [[150, 100]], "set": presets | {"opinion": 1}},
    ]
    simulation = Simulation({"duration_s": 8, "motion": {"speed_mm_s": 0}, "robots": groups})
    simulation.advance()
    assert simulation.read("opinion").tolist() == [2, 2]
