"""Results in format 2, without their ELFs. Never write these fixtures anew."""

from pathlib import Path

from kilotwin import load_batch, load_run

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-2"


def test_a_stopped_run_on_a_kilogrid_opens():
    run = load_run(FIXTURES / "run")
    assert (run.info["format_version"], run.info["status"]) == (2, "stopped")
    assert run.robots.uid.unique().tolist() == [5, 9, 11, 20] and run.robots.shape == (20, 9)
    assert run.counts.no_state.tolist() == [4, 1, 1, 2, 2]
    assert run.modules.shape == (20, 16) and run.tracking.empty
    assert (run.stop.uid, run.stop.line, run.stop.old, run.stop.new) == (9, 26, 3, 4)
    assert run.scenario.zones[0].name == "nest" and run.scenario.motion.wall_friction == 1.4


def test_a_batch_opens():
    batch = load_batch(FIXTURES / "batch")
    assert batch.summary.final_X.tolist() == [2, 2, 4, 4]
    assert batch.summary.best_won.tolist() == [False, False, True, True]
    assert batch.run(3).winner == "X"
