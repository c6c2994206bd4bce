"""Settings that do nothing, measures that cannot be right, and swarms that do nothing."""

import warnings
from functools import partial
from pathlib import Path

import pytest
from checked_programs import found, quick_check, write_program
from talking_swarm import write_swarm

import kilotwin
from kilotwin import BuildError, Controller, InputError, KilotwinWarning, build, load_scenario
from kilotwin.simulator import assembly


@pytest.fixture
def swarm(tmp_path):
    return write_swarm(tmp_path)


def warnings_of(scenario, **overrides):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        kilotwin.run(
            scenario, overrides={key.replace("__", "."): v for key, v in overrides.items()}
        )
    return " ".join(str(warning.message) for warning in caught)


def edited(swarm, old, new):
    source = swarm.with_name("talk.c")
    assert old in source.read_text()
    source.write_text(source.read_text().replace(old, new))
    return swarm


def test_settings_that_work_give_no_warning(swarm):
    defines, presets = {"STEP": 2, "NDEBUG": 1}, {"reds": 2, "count": 5}
    assert not warnings_of(
        swarm, robots__0__defines=defines, robots__0__set=presets, record__every_s=0.5
    )


def test_a_define_that_is_unused_or_redefined(swarm):
    assert "nothing in talk uses it. Did you mean 'STEP'" in warnings_of(
        swarm, robots__0__defines={"STPE": 2}
    )
    edited(swarm, "#ifndef STEP", "#if 1")
    assert "talk.c:7 redefines it" in warnings_of(swarm, robots__0__defines={"STEP": 2})


def test_a_preset_that_setup_overwrites_unread(swarm):
    assert "set.uid does nothing: setup() overwrites" in warnings_of(
        swarm, robots__0__set={"uid": 100}
    )
    edited(swarm, "uid = 100 + kilo_uid;", "count = uid; uid = 100; if (!kilo_uid) heard = 0;")
    assert not warnings_of(swarm, robots__0__set={"uid": 3, "heard": 3})


def test_a_batch_says_so_before_its_runs_and_after_its_first_seed(swarm, cli):
    sweeps = "--sweep", "robots.0.set.uid=1,2", "--sweep", "robots.0.set.reds=1,2"
    lines = cli(
        "batch", swarm, *sweeps, "--seeds", "1..2", "--out", "b", "--workers", 1
    ).err.splitlines()
    running = next(n for n, line in enumerate(lines) if line.startswith("Running"))
    assert "setup() overwrites" in " ".join(lines[:running])
    (same,) = (line for line in lines if "very same run" in line)
    assert "All values of robots.0.set.uid" in same


def test_agreement_above_1(swarm):
    assert "consensus.zealots = 2" in warnings_of(
        swarm, consensus__zealots=2, robots__0__set={"reds": 4}
    )
    assert "consensus.zealots is 20" in warnings_of(
        "well-mixed-limits", robots__0__set__zealots=0, duration_s=2
    )


def test_robots_in_no_state_are_counted(swarm, cli):
    outcome = cli("run", swarm, "--set", "states.Y.led=green", "--out", "a")
    assert "in no state 1" in outcome.out and "1 of 4 robots are in no state" in outcome.err
    stored = kilotwin.load_run("a")
    assert stored.counts.no_state.tolist() == [4] + [1] * 6 and stored.agreement == 0.75
    assert "no state" in [text.get_text() for text in stored.plot().axes[0].get_legend().texts]
    cli("batch", swarm, "--sweep", "states.Y.led=blue,green", "--out", "b", "--workers", 1)
    assert kilotwin.load_batch("b").summary.final_no_state.tolist() == [0, 1]


def test_a_recording_interval_that_changes_the_step(swarm):
    assert "physics.step_s" in warnings_of(swarm, record__every_s=0.25)
    assert not warnings_of(swarm, record__every_s=0.25, physics__step_s=0.05)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("message.crc = message_crc(&message);", "message.type = 1;", "had a wrong CRC"),
        ("kilo_init();", "", "never calls kilo_init()"),
        ("kilo_start(setup, loop);", "", "never calls kilo_start()"),
    ],
)
def test_a_swarm_that_does_nothing_gets_the_cause(swarm, cli, old, new, cause):
    assert cause in cli("run", edited(swarm, old, new)).out.partition("Cause:")[2]


def test_nobody_in_range_and_a_range_in_metres(swarm):
    assert "no robot was in range" in warnings_of(swarm, arena__size_mm=[9000, 9000])
    assert "looks like metres" in warnings_of(swarm, infrared__range_mm=0.1)


def test_check_fails_without_kilo_init(tmp_path):
    main = "int main(void) {\n kilo_start(setup, loop); }"
    file = write_program(tmp_path, f"void setup(void) {{}}\nvoid loop(void) {{}}\n{main}")
    report = quick_check(file)
    assert ("no-init", 8) in found(report) and not report.passed


def test_a_repeat_uses_the_stored_class_or_refuses(tmp_path):
    def scenario(colour, extra=None):
        class Mine(Controller):
            def loop(self):
                self.set_color(*colour, 0 if extra is None else int(not extra))

        return {"duration_s": 1, "robots": [{"count": 2, "controller": Mine}]}

    kilotwin.run(scenario((3, 0)), out=tmp_path / "red")
    kilotwin.run(scenario((0, 3)))
    assert kilotwin.run(tmp_path / "red").info["final_counts"]["red"] == 2
    with pytest.warns(KilotwinWarning, match="cannot be repeated"):
        kilotwin.run(scenario((3, 0), (n for n in ())), out=tmp_path / "lost")
    with pytest.raises(InputError, match="could not store"):
        kilotwin.run(tmp_path / "lost")


def test_functions_that_differ_in_their_bound_arguments_can_be_swept(swarm, tmp_path):
    def send(view, times):
        for _ in range(times * (view.time_s == 1)):
            view.send(1)

    functions = [
        partial(send, times=0),
        partial(send, times=2),
        *(lambda v, n=n: send(v, n) for n in (3, 4)),
    ]
    changes = {"infrared.collisions": False, "motion.speed_mm_s": 0}
    stored = kilotwin.batch(
        swarm,
        out=tmp_path / "b",
        sweep={"overhead.function": functions},
        overrides=changes,
        workers=1,
    )
    heard = stored.summary.messages_received
    assert sorted(heard - heard.min()) == [0, 8, 12, 16]
    assert kilotwin.run(stored.run(0).folder).info["messages_received"] == heard[0]


@pytest.mark.parametrize(
    ("code", "advice"),
    [
        ("#include <Kilolib.h>", "The file is spelt kilolib.h"),
        ("message_t message;", "Put #include <kilolib.h>"),
        ("#include <jansson.h>", "a library for the PC"),
        ('#include <stdio.h>\nvoid *f(void) { return fopen("a", "w"); }', "A robot has no files"),
        ("extern int *mydata; int f(void) { return *mydata; }", "REGISTER_USERDATA"),
        ("int f(void) { return OCR2A; }", "#include <avr/io.h>"),
    ],
)
def test_build_advice_fits_the_fault(tmp_path, code, advice):
    (tmp_path / "a.c").write_text(f"{code}\nint main(void) {{}}\n")
    with pytest.raises(BuildError, match=advice):
        build(tmp_path / "a.c")


def test_a_backslash_in_a_path(swarm):
    swarm.write_text(swarm.read_text().replace('"talk.c"', '"firmware\\talk.c"'))
    with pytest.raises(InputError, match=r"(?s)firmware\\talk.c.*forward slashes"):
        load_scenario(swarm)


def test_a_swarm_too_large_for_the_memory_is_refused_at_once(swarm, monkeypatch):
    monkeypatch.setattr(assembly, "free_memory_bytes", lambda: 1e9)
    huge = {"robots.0.count": 1_000_000, "arena.size_mm": [1e5, 1e5]}
    with pytest.raises(InputError, match=r"need about \d.\d GB of memory, but 1 GB are free"):
        kilotwin.run(swarm, overrides=huge)
    with pytest.raises(InputError, match=r"(?s)3 runs at once.*--workers 1"):
        kilotwin.batch(
            swarm,
            out=Path("unmade"),
            overrides=huge | {"robots.0.count": 100_000},
            seeds="1..3",
            workers=3,
        )
