"""A real scheduler and two workers on the loopback interface."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

from pandas.testing import assert_frame_equal
from PIL import Image
from talking_swarm import wait_until, write_swarm

from kilotwin.batches.running import batch
from kilotwin.runs.recording import run

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

# The first attempt at seed 3 tells which Dask worker has it, and waits to be killed.
MEASURE = """
import os, pathlib, time
def x_mm(run):
    told = pathlib.Path(os.environ["TOLD"])
    if run.scenario.seed == 3 and not told.exists():
        told.write_text(str(os.getppid()))
        time.sleep(300)
    return run.robots.x_mm.mean()
"""


def test_workers_need_no_files_and_one_may_be_killed(tmp_path):
    own, node, told = tmp_path / "own", tmp_path / "node", tmp_path / "told"
    own.mkdir()
    node.mkdir()
    (own / "measure.py").write_text(MEASURE)
    (own / "overhead.py").write_text("def watch(*_): pass")
    Image.new("L", (4, 4), 200).save(own / "light.png")
    changes = {
        "light.images": [{"file": own / "light.png"}],
        "overhead.function": f"{own}/overhead.py:watch",
    }
    swarm = write_swarm(own)
    singles = [run(swarm, overrides=changes, seed=seed) for seed in range(1, 7)]

    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            environment = os.environ | {"TOLD": str(told), "TMPDIR": str(node)}
            process = stack.enter_context(subprocess.Popen(command, cwd=node, env=environment))
            stack.callback(process.kill)
            return process

        contact = tmp_path / "scheduler.json"
        start("scheduler", "--port", "0", "--scheduler-file", contact)
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        workers = [start("worker", address, "--no-nanny", "--nthreads", "1") for _ in range(2)]

        def interfere(stage, fraction):
            shutil.rmtree(
                own, ignore_errors=True
            )  # From here on, only the parcels have the inputs.
            if fraction and all(worker.poll() is None for worker in workers):
                wait_until(lambda: told.exists() and told.read_text())
                (victim,) = (w for w in workers if w.pid == int(told.read_text()))
                victim.kill()
                victim.wait()

        result = batch(
            swarm,
            out=tmp_path / "out",
            seeds=range(1, 7),
            overrides=changes,
            measures=f"{own}/measure.py:x_mm",
            tracks=True,
            scheduler=address,
            progress=interfere,
        )
        assert sum(worker.poll() is None for worker in workers) == 1

    assert result.summary.x_mm.tolist() == [single.robots.x_mm.mean() for single in singles]
    for row, single in enumerate(singles):
        assert_frame_equal(result.run(row).robots, single.robots)
