import csv
import io
import json
import resource
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from PIL import Image
from talking_swarm import wait_until, write_swarm

from kilotwin.errors import InputError, KilotwinWarning
from kilotwin.runs import recorder
from kilotwin.runs.recording import record, run
from kilotwin.runs.run import load_run
from kilotwin.scenarios import load_scenario
from kilotwin.simulator.simulation import FirmwareError, Simulation

COLUMNS = ["time_s", "uid", "x_mm", "y_mm", "heading_deg", "led_r", "led_g", "led_b"]


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    return write_swarm(tmp_path_factory.mktemp("swarm"))


@pytest.fixture(scope="module")
def stored(swarm):
    return run(swarm, out=swarm.parent / "stored", seed=7)


@pytest.fixture
def copy(stored, tmp_path):
    return shutil.copytree(stored.folder, tmp_path / "copy")


def test_the_folder_holds_what_the_simulation_did(swarm, stored):
    robots = pd.read_parquet(stored.folder / "robots.parquet")
    assert list(robots) == [*COLUMNS, "count"]
    simulation = Simulation(stored.scenario)
    for time_s in range(7):
        rows = robots[robots.time_s == time_s]
        assert rows.uid.tolist() == [0, 1, 2, 3]
        assert np.array_equal(rows[COLUMNS[2:5]], simulation.poses)
        assert np.array_equal(rows[COLUMNS[5:]], simulation.leds)
        assert np.array_equal(rows["count"], simulation.read("count"))
        simulation.advance(1)
    assert len(robots) == 28

    counts = pd.read_csv(stored.folder / "counts.csv")
    assert counts.to_dict("list") == {"time_s": [*range(7)], "X": [0] + [3] * 6, "Y": [0] + [1] * 6}
    serial = pd.read_parquet(stored.folder / "serial.parquet")
    assert serial.text.tolist() == [f"count {n}" for n in range(1, 6)]
    info = json.loads((stored.folder / "run.json").read_text())
    assert (info["format_version"], info["seed"], info["status"]) == (2, 7, "finished")
    assert info["firmware_sha256"] == [simulation.firmware_images[0].sha256]
    assert info["consensus"] == {"agreement": 0.5, "time_to_consensus_s": 1, "flips": 0}
    assert Image.open(stored.folder / "counts.png").height == 480
    assert stored.plot().axes[0].lines[0].get_ydata().tolist() == counts.X.tolist()


def test_a_run_is_the_same_in_memory_and_in_small_chunks(swarm, stored, tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_CHUNK_FRAMES", 2)
    run(swarm, seed=7, out=tmp_path)
    for other in (run(swarm, seed=7), load_run(tmp_path)):
        for table in ("robots", "counts", "serial", "objects"):
            assert_frame_equal(getattr(other, table), getattr(stored, table))
        assert other.scenario == stored.scenario
        assert (other.agreement, other.time_to_consensus_s, other.flips) == (0.5, 1, 0)
        for asked_s, time_s in [(3.9, 3), (-1, 0), (2, 2), (99, 6), (1, 1)]:
            frame, rows = other.frames.at(asked_s), stored.robots.query(f"time_s == {time_s}")
            assert frame.time_s == time_s
            assert np.array_equal(frame.poses, rows[COLUMNS[2:5]])
            assert np.array_equal(frame.variables["count"], rows["count"])


@pytest.mark.parametrize(
    ("every_s", "duration_s", "times_s"),
    [(0.1, 0.3, [0, 0.1, 0.2, 0.3]), (2, 4.55, [0, 2, 4, 4.55]), (9000, 6000, [0, 6000])],
)
def test_frames_run_from_the_start_to_the_end(swarm, every_s, duration_s, times_s):
    changes = {"record.every_s": every_s, "duration_s": duration_s, "robots.0.defines.STEP": 0}
    seen = []
    simulation = Simulation(load_scenario(swarm, overrides=changes))
    result = record(simulation, on_frame=lambda simulation: seen.append(simulation.time_s))
    assert result.counts.time_s.tolist() == times_s
    assert seen == pytest.approx(times_s, abs=0.1)
    assert simulation.finished


def test_removed_robots_get_no_rows_and_are_not_counted(swarm):
    events = [{"at_s": 2, "action": "remove", "uids": [1]}, {"at_s": 5, "action": "remove"}]
    result = run(swarm, overrides={"events": events})
    assert [frame.uids.tolist() for frame in result.frames][1::2] == [[0, 1, 2, 3], [0, 2, 3], []]
    assert result.counts.X.tolist() == [0, 3, 2, 2, 2, 0, 0]


def test_objects_are_recorded(swarm, tmp_path):
    boxes = [{"center_mm": [x_mm, 125], "size_mm": [40, 40]} for x_mm in (60, 190)]
    seen = []
    simulation = Simulation(load_scenario(swarm, overrides={"objects": boxes}))
    record(simulation, out=tmp_path, on_frame=lambda s: seen.append(s.object_poses))
    result = load_run(tmp_path)
    assert result.objects["object"].tolist() == [0, 1] * 7
    assert np.array_equal(result.objects[COLUMNS[2:5]], np.concatenate(seen))
    assert np.array_equal(result.frames[-1].object_poses, seen[-1])


def test_a_variable_cannot_displace_a_standard_column(swarm):
    last = run(swarm, overrides={"record.variables": ["uid"]}).robots.tail(4)
    assert (last["variable:uid"] - last.uid).tolist() == [100] * 4


def test_state_names_stay_text_in_a_spreadsheet(swarm, tmp_path):
    states = {"=1+1": {"led": "red"}, 'a,"b"\n$é^$': {"led": "blue"}}
    run(swarm, out=tmp_path, overrides={"states": states, "consensus": None})
    with (tmp_path / "counts.csv").open(newline="", encoding="utf-8") as file:
        assert next(csv.reader(file)) == ["time_s", "'=1+1", 'a,"b"\n$é^$']
    assert load_run(tmp_path).counts.iloc[-1].to_dict() == dict(
        zip(["time_s", *states], [6, 3, 1], strict=True)
    )


def test_a_moved_folder_stands_alone(tmp_path):
    (own := tmp_path / "own").mkdir()
    Image.new("L", (4, 4), 200).save(own / "light.png")
    changes = {"light.images": [{"file": own / "light.png"}], "robots.0.defines.STEP": 2}
    first = run(write_swarm(own), out=own / "out", overrides=changes).robots
    moved = shutil.move(own / "out", tmp_path / "moved")
    shutil.rmtree(own)
    assert Image.open(load_run(moved).scenario.light.images[0].file).getpixel((0, 0)) == 200
    assert_frame_equal(run(moved).robots, first)


def test_python_functions_are_stored_by_name(swarm, tmp_path):
    def silent(*_):
        pass

    run(swarm, out=tmp_path, overrides={"overhead.function": silent})
    assert load_run(tmp_path).scenario.overhead.function.endswith("<locals>.silent")


def test_a_fault_keeps_what_was_recorded(swarm, tmp_path):
    with pytest.raises(FirmwareError):
        run(swarm, out=tmp_path, overrides={"robots.0.set.crash_at": 3})
    with pytest.warns(KilotwinWarning, match="failed"):
        result = load_run(tmp_path)
    assert result.robots.time_s.max() == result.counts.time_s.max() == 3
    assert "talk.c" in result.info["error"]


def test_ctrl_c_keeps_what_was_recorded(swarm, tmp_path):
    def press_halfway(stage, fraction):
        if fraction and fraction >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(swarm, out=tmp_path, progress=press_halfway)
    assert pd.read_parquet(tmp_path / "robots.parquet").time_s.max() == 3
    assert json.loads((tmp_path / "run.json").read_text())["status"] == "interrupted"


def test_a_killed_run_can_be_read(swarm, stored, tmp_path):
    settings = ["--set", "duration_s=1e7", "--seed", "7"]
    settings += ["--set", "robots.0.defines.STEP=2"]
    command = [sys.executable, "-m", "kilotwin", "run", swarm, "--out", tmp_path, *settings]
    counts = tmp_path / "counts.csv"
    with subprocess.Popen(command) as process:
        try:
            wait_until(lambda: counts.exists() and counts.stat().st_size > 100)
        finally:
            process.kill()
    for name, torn_end in (("counts.csv", b"99999,"), ("robots.partial", b"\xff\xff\xff\xff\x80")):
        with (tmp_path / name).open("ab") as file:
            file.write(torn_end)
    with pytest.warns(KilotwinWarning, match="killed"):
        result = load_run(tmp_path)
    assert_frame_equal(result.counts.head(7), stored.counts)
    assert result.robots.time_s.max() >= result.counts.time_s.max() > 7
    assert len(result.frames[-1].uids) == 4
    assert result.serial.text[0] == "count 2"


def test_a_disk_that_fills_up_leaves_whole_frames(swarm, tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_CHUNK_FRAMES", 100)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_the_disk(stage, fraction):
        if fraction:
            resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))

    try:
        with pytest.raises(OSError, match=r"robots\.partial"):
            run(swarm, out=tmp_path, overrides={"record.every_s": 0.01}, progress=fill_the_disk)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    with pytest.warns(KilotwinWarning, match="end early"):
        result = load_run(tmp_path)
    assert (len(result.counts), len(result.robots)) == (200, 800)


@pytest.mark.parametrize("damage", ["cut", "empty", "delete"])
@pytest.mark.parametrize("name", ["run.json", "counts.csv", "robots.parquet", "serial.parquet"])
def test_a_damaged_file_is_named(copy, name, damage):
    content = (copy / name).read_bytes()
    (copy / name).write_bytes(content[: len(content) // 2 * (damage == "cut")])
    if damage == "delete":
        (copy / name).unlink()
    with pytest.raises(InputError, match=name):
        result = load_run(copy)
        _ = result.counts, result.robots, result.serial


@pytest.mark.parametrize("key", ["seed", "frames", "inputs"])
def test_a_description_that_was_edited_wrongly_is_named(copy, key):
    info = json.loads((copy / "run.json").read_text())
    (copy / "run.json").write_text(json.dumps(info | {key: None}))
    with pytest.raises(InputError, match=f"run.json: is damaged.*{key}"):
        load_run(copy)


def test_changed_bytes_in_a_track_are_noticed(copy, stored):
    x_mm = np.float64(stored.robots.x_mm[9]).tobytes()
    content = (copy / "robots.parquet").read_bytes()
    assert x_mm[:4] in content
    (copy / "robots.parquet").write_bytes(content.replace(x_mm[:4], bytes(4)))
    with pytest.raises(InputError, match="is damaged"):
        _ = load_run(copy).robots


def test_a_newer_format_asks_for_an_upgrade(copy):
    (copy / "run.json").write_text('{"format_version": 3}')
    with pytest.raises(InputError, match=r"(?s)format 3.*Upgrade"):
        load_run(copy)


def test_results_are_replaced_only_on_request_and_for_good_input(swarm, copy):
    (copy / "inputs" / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        run(swarm, out=copy)
    with pytest.raises(InputError, match="cuont"):
        run(swarm, out=copy, overwrite=True, overrides={"record.variables": "cuont"})
    assert len(load_run(copy).robots) == 28

    run(swarm, out=copy, overwrite=True, overrides={"record.tracks": False})
    assert (copy / "inputs" / "notes.txt").exists() and not (copy / "robots.parquet").exists()
    with pytest.raises(InputError, match="no tracks"):
        _ = load_run(copy).robots


def test_the_command_saves_to_fresh_folders(cli, swarm, tmp_path):
    first, second = cli("run", swarm), cli("run", swarm, "--seed", 2)
    assert (first.status, second.status) == (0, 0)
    assert "Final counts: X 3, Y 1" in first.out and "Agreement: 0.50" in first.out
    assert "Simulating" in first.err
    assert [load_run(tmp_path / f"results/talk-{n}").scenario.seed for n in (1, 2)] == [1, 2]


def test_the_command_reports_faults_and_bad_folders(cli, swarm):
    crashed = cli("run", swarm, "--set", "robots.0.set.crash_at=2", "--out", "crash")
    assert crashed.status == 1 and " s is in crash" in crashed.err
    assert cli("run", swarm, "--out", "crash").status == 2
    assert "is a file" in cli("run", swarm, "--out", "crash/run.json/deeper").err


def test_the_command_prints_names_that_its_code_page_lacks(cli, swarm, monkeypatch):
    monkeypatch.setattr(sys, "stdout", output := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert cli("run", swarm, "--out", "é-ж").status == 0
    output.seek(0)
    assert output.read().endswith("Saved in é-\\u0436\n")


def test_the_command_does_not_import_pandas(swarm, tmp_path):
    code = "import atexit, sys; from kilotwin.cli.main import main\n"
    code += "atexit.register(lambda: print('pandas' in sys.modules)); main()"
    command = [sys.executable, "-c", code, "run", swarm, "--out", tmp_path]
    assert subprocess.check_output(command, text=True).endswith("False\n")
