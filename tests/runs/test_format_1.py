"""Results in format 1, without their ELFs. Never write these fixtures anew."""

import sys
from pathlib import Path

import pytest

import kilotwin
from kilotwin.batches.results import load_batch
from kilotwin.runs.run import load_run
from kilotwin.simulator.user_code import load_object

POSE = ["x_mm", "y_mm", "heading_deg"]
FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"


def test_a_run_opens():
    run = load_run(FIXTURES / "run")
    assert run.info["format_version"] == 1
    assert (run.scenario.robot_count, run.scenario.seed) == (4, 7)
    assert run.robots.shape == (28, 9)
    assert run.robots["count"].tail(4).tolist() == [5] * 4
    assert run.counts.X.tolist() == [0, 3, 3, 3, 3, 3, 3]
    assert run.serial.text.tolist() == [f"count {n}" for n in range(1, 6)]
    assert run.objects.shape == (7, 5)
    assert run.frames[0].object_poses.tolist() == [[125, 125, 0]]
    assert (run.agreement, run.time_to_consensus_s, run.flips) == (0.5, 1, 0)


def test_a_killed_run_opens():
    with pytest.warns(UserWarning, match="killed"):
        run = load_run(FIXTURES / "killed-run")
    assert (len(run.counts), len(run.robots)) == (4, 16)


def test_a_batch_opens():
    batch = load_batch(FIXTURES / "batch")
    assert batch.swept_keys == ["robots.0.set.reds"]
    assert batch.summary.seed.tolist() == [1, 2, 1, 2]
    assert batch.summary.final_X.tolist() == [2, 2, 4, 4]
    assert batch.summary.lines.tolist() == [5] * 4
    assert batch.statistics("agreement")["mean"].tolist() == [0, 1]
    assert batch.run(3).counts.X.max() == 4


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="it holds Python 3.11's bytecode")
def test_a_run_of_a_batch_with_pickled_code_repeats():
    """Its controller, overhead function and measure name modules that have moved since."""
    batch = load_batch(FIXTURES / "python-batch")
    stored = batch.run(1)
    repeated = kilotwin.run(stored.folder)
    assert repeated.robots.drop(columns=POSE).equals(stored.robots.drop(columns=POSE))
    assert repeated.robots[POSE].to_numpy() == pytest.approx(stored.robots[POSE].to_numpy())
    measures = {}
    for file in (FIXTURES / "python-batch").glob("inputs/*/stored.py"):
        code = load_object(f"{file}:stored", stored.scenario, "measures")
        measures[code.__name__] = code
    assert measures["heard"](repeated) == batch.summary.heard[1] == 160
