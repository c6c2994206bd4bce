import json
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from kilotwin.errors import InputError, KilotwinWarning
from kilotwin.scenarios import load_scenario
from kilotwin.scenarios.loading.problems import schema_keys
from kilotwin.scenarios.schema.measures import led_color

MINIMAL = '[[robots]]\nname = "all"\ncount = 4\nfirmware = "walk.c"\n'
DISC = {"center_mm": [500, 500], "diameter_mm": 200}
EVERYTHING = f"""
obstacles = [{{ center_mm = [100, 100], diameter_mm = 50 }}]
objects = [{{ name = "box", vertices_mm = [[800, 800], [800, 900], [900, 900]] }}]
{MINIMAL}
region = {{ center_mm = [500, 500], size_mm = [300, 300] }}
defines = {{ LOUD = true }}
set = {{ state.count = 2, table = [1, 2.5] }}
[[robots]]
controller = "bot.py:Bot"
poses = "poses.csv"
[light]
lamps = [{{ position_mm = [1, 2] }}]
gradients = [{{ from_mm = [0, 0], to_mm = [9, 0] }}]
images = [{{ file = "light.png", until_s = 5 }}]
[overhead]
function = "bot.py:watch"
broadcasts = [{{ at_s = 1, type = 3, data = [1] }}]
ark = {{}}
[[events]]
at_s = 2
action = "move"
uids = [1]
poses = [[300, 300]]
[states]
X = {{ led = [3, 0, 1] }}
NAME = {{ variable = "hops", min = 1, color = "red" }}
[consensus]
states = ["X", "NAME"]
"""


def write_project(folder, text):
    folder.mkdir(exist_ok=True)
    for name in ("walk.c", "other.c", "built.elf", "bot.py", "light.png"):
        (folder / name).touch()
    (folder / "poses.csv").write_text("x,y\n200,200\n250,200\n")
    (folder / "s.toml").write_text(text)
    return folder / "s.toml"


@pytest.fixture
def file(tmp_path):
    return write_project(tmp_path / "é (1)", MINIMAL)


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    return load_scenario(write_project(tmp_path_factory.mktemp("all"), EVERYTHING))


def test_paths_start_from_the_file_and_the_source_is_no_setting(file):
    scenario = load_scenario(file, seed=7)
    assert scenario.robots[0].firmware == (file.with_name("walk.c"),)
    assert (scenario.source, scenario.seed) == (str(file), 7)
    assert "source" not in scenario.model_dump()
    assert pickle.loads(pickle.dumps(scenario)).source == str(file)
    with pytest.raises(ValidationError):
        scenario.seed = 2


def test_a_stored_scenario_outlives_its_files(tmp_path):
    scenario = load_scenario(write_project(tmp_path / "gone", EVERYTHING))
    (tmp_path / "gone").rename(tmp_path / "elsewhere")
    stored = load_scenario(json.loads(json.dumps(scenario.model_dump(mode="json"))))
    assert stored == scenario
    assert stored.with_overrides({"seed": 2}).robots == scenario.robots
    assert stored.robots[1].controller == f"{tmp_path}/gone/bot.py:Bot"
    assert stored.robots[1].poses == ((200, 200, None), (250, 200, None))
    assert stored.robots[0].set == {"state.count": 2, "table": [1, 2.5]}
    assert stored.group_rows == [range(4), range(4, 6)]


def test_python_objects_survive_overrides_and_are_stored_by_name():
    data = {"robots": [{"poses": np.array([[50, 50]]), "controller": json.JSONDecoder}]}
    scenario = load_scenario(data | {"overhead": {"function": lambda: 0}})
    changed = scenario.with_overrides({"robots.0.name": "a", "seed": np.int64(3)})
    assert changed.robots[0].controller is json.JSONDecoder
    stored = load_scenario(changed.model_dump(mode="json"))
    assert (stored.robots[0].controller, stored.seed) == ("json.decoder:JSONDecoder", 3)


def test_overrides_as_typed_in_a_shell(everything):
    changed = everything.with_overrides(
        [
            "robots.0.count=9",
            "robots.0.defines.MODE=a+b",
            "robots.0.defines.GAIN=.5",
            "robots.0.set.state.count=5",
            "robots.1.poses=[[700, 200, 90]]",
            "record.variables=[a, b.c]",
            "arena.vertices_mm=[[0,0],[2000,0],[0,2000]]",
            "overhead.ark=none",
            "ideal=True",
            "events.1.at_s=3",
            "events.1.action=reset",
        ]
    )
    assert [group.count for group in changed.robots] == [9, 1]
    assert changed.robots[0].defines == {"LOUD": 1, "MODE": "a+b", "GAIN": 0.5}
    assert changed.robots[0].set == {"state.count": 5, "table": [1, 2.5]}
    assert changed.record.variables == ("a", "b.c")
    assert (changed.arena.size_mm, changed.overhead.ark, changed.ideal) == (None, None, True)
    assert changed.events[1].action == "reset"
    assert everything.robots[0].set["state.count"] == 2


def test_an_override_wins_over_a_nested_table_in_the_file(tmp_path):
    file = write_project(tmp_path, EVERYTHING)
    assert load_scenario(file, overrides=["robots.0.set.state.count=5"]).robots[0].set == {
        "state.count": 5,
        "table": [1, 2.5],
    }


def test_paths_in_overrides_start_from_the_working_directory(file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.c").touch()
    scenario, change = load_scenario(file), {"robots.0.firmware": "other.c"}
    assert scenario.with_overrides(change).robots[0].firmware == (tmp_path / "other.c",)
    beside = scenario.with_overrides(change, folder=scenario.folder)
    assert beside.robots[0].firmware == (file.with_name("other.c"),)


def test_swapping_firmware_drops_nothing(everything):
    other, elf = everything.folder / "other.c", everything.folder / "built.elf"
    swapped = load_scenario(everything, firmware=other)
    assert swapped.robots[0] == everything.robots[0].model_copy(update={"firmware": (other,)})
    assert swapped.robots[1] == everything.robots[1]
    with pytest.raises(InputError, match="defines: has no effect on an ELF"):
        load_scenario(everything, firmware=[elf])
    with pytest.raises(InputError, match="no group runs firmware"):
        load_scenario({"robots": [{"count": 1, "controller": "a:B"}]}, firmware=other)


def test_bare_firmware_gets_defaults_and_keeps_its_other_files(file):
    files = (file.with_name("walk.c"), file.with_name("other.c"))
    scenario = load_scenario(files[0], firmware=files[1:])
    assert (scenario.robot_count, scenario.robots[0].firmware) == (25, files)


def event(**keys):
    return {"events": [{"at_s": 1, **keys}]}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"infrared.range": 1}, "infrared.range: unknown key.\nDid you mean 'range_mm'"),
        ({"arena.duration_s": 1}, "above the first [table]"),
        ({"range_mm": 1}, "Did you mean 'infrared.range_mm'"),
        ({"robots.count": 1}, "Did you mean 'robots.0.count'"),
        ({"robots.3.count": 1}, "the length of robots is 1"),
        ({"infrared.loss": 20}, "infrared.loss: 20 is not a fraction.\nUse a value from 0 to 1"),
        ({"infrared.range_mm": -1}, "infrared.range_mm: -1 is too small"),
        ({"duration_s": float("nan")}, "duration_s: nan is not a finite number"),
        ({"duration_s": 1e9}, "at most 10,000,000"),
        ({"duration_s": True}, "true is not a number"),
        ({"duration_s": 1e7, "record.every_s": 0.01}, "limit of 100,000,000 samples"),
        ({"timing": "exakt"}, "Did you mean 'exact'"),
        ({"robots.0.count": 10**9}, "at most 1,000,000"),
        ({"robots.0.count": 2.5}, "robots.0.count: 2.5 is not a whole number"),
        ({"robots.0.count": 0}, "there are no robots"),
        ({"robots.0.count": 10**6}, "do not fit in the default arena"),
        ({"robots.0.count": 901, "robots.0.placement": "grid"}, "901 robots do not fit"),
        ({"robots.0.region": {**DISC, "center_mm": [-500, 0]}}, "robots.0.region: 4 robots do"),
        ({"robots.0.spacing_mm": 20}, "robots.0.spacing_mm: robots 20 mm apart would overlap"),
        ({"robots.0.firmware": "wakl.c"}, "robots.0.firmware: there is no file"),
        ({"robots.0.controller": "Bot"}, "does not name a Python class"),
        ({"robots.0.set.a": float("inf")}, "robots.0.set.a: inf cannot be stored"),
        ({"robots.0.defines.1x": 1}, "not a name that C can define"),
        ({"robots.0.poses": [[10, 500]]}, "poses.0: the robot at [10, 500] is not inside"),
        ({"robots.0.poses": [[50, float("nan")]]}, "poses.0: [50, nan] is not a pose"),
        ({"robots.0.poses": [[50, 50], [70, 50]]}, "[70, 50] overlaps robots.0.poses.0"),
        ({"robots.0.poses": [[50, 50]], "robots.0.count": 2}, "the number of poses is 1"),
        ({"robots.0.poses": [[500, 610]], "obstacles": [DISC]}, "overlaps obstacles.0"),
        ({"obstacles": DISC}, "Write [[obstacles]]"),
        ({"obstacles": [{"diameter_mm": 5}]}, "obstacles.0.center_mm: is missing"),
        ({"objects": [DISC, DISC]}, "objects.1: overlaps objects.0"),
        ({"objects": [{**DISC, "center_mm": [50, 50]}]}, "objects.0: reaches outside"),
        ({"objects": [DISC], "physics.engine": "discs"}, "cannot move objects"),
        ({"arena.vertices_mm": [[0, 0], [900, 900], [900, 0], [0, 500]]}, "crosses itself"),
        ({"arena.vertices_mm": [[0, 0], [1, 1], [2, 2]]}, "has no area"),
        ({"arena.size_mm": 500}, "arena.size_mm: 500 is not a pair"),
        ({"arena.size_mm": [1, 1]}, "do not fit"),
        ({"arena": {"size_mm": [99, 99], "diameter_mm": 99}}, "has both"),
        ({"arena.wrap": True, "arena.diameter_mm": 900}, "only a rectangle"),
        ({"arena.wrap": True, "arena.size_mm": [299, 900]}, "at least 3 infrared ranges"),
        ({"overhead.ark": {}, "robots.0.count": 257}, "ARK can address 256 robots"),
        ({"overhead.broadcasts": [{"at_s": 1, "type": 1, "data": [0] * 10}]}, "at most 9"),
        (event(action="remove", group="al"), "Did you mean 'all'"),
        (event(action="remove", uids=[4]), "events.0.uids: there is no robot 4"),
        (event(action="move"), "events.0.poses: is missing"),
        (event(action="move", poses=[[50, 50]]), "of selected robots 4"),
        (event(action="move", uids=[0], poses=[[0, 0]]), "events.0.poses.0: the robot at"),
        ({"states.X.led": "rad"}, "states.X.led: 'rad' is not an LED colour.\nDid you mean 'red'"),
        ({"states.X.variable": "a"}, "needs equals, min or max"),
        ({"consensus.states": ["red", "bleu"]}, "Did you mean 'blue'"),
        ({"consensus": {"states": ["red", "blue"], "zealots": 4}}, "consensus.zealots"),
    ],
)
def test_bad_values_name_file_key_and_cause(file, overrides, message):
    with pytest.raises(InputError) as caught:
        load_scenario(file, overrides=overrides)
    assert str(caught.value).startswith(f"{file}: ")
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "robots: is missing"),
        ("duration_s = 1,5", "Write decimals with a point"),
        ('a = "C:\\Users\\x.c"', "forward slashes"),
        ("timing = fast", "Put text in quotes"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("seed = " + "9" * 5000, "not valid TOML"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_files_are_explained(file, text, message):
    file.write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario(file)


def test_wrong_sources_are_explained(file):
    with pytest.raises(InputError, match="Did you mean 'paper/voter-20'"):
        load_scenario("paper/voter20")
    with pytest.raises(InputError, match=r"Did you mean 'walk\.c'"):
        load_scenario(file.with_name("wakl.c"))
    with pytest.raises(InputError, match="neither a scenario nor firmware"):
        load_scenario(file.rename(file.with_suffix(".hex")))


def test_a_file_saved_on_windows_loads(file):
    expected = load_scenario(file)
    file.write_bytes(
        MINIMAL.replace('"walk.c"', r"'.\walk.c'").replace("\n", "\r\n").encode("utf-16")
    )
    assert load_scenario(file) == expected


def test_large_swarms_are_warned_of(file):
    with pytest.warns(KilotwinWarning, match=r"default arena.*\[2000, 2000\]"):
        load_scenario(file, overrides={"robots.0.count": 400})
    with pytest.warns(KilotwinWarning, match="kilo_uid has 16 bits"):
        load_scenario(file, overrides={"robots.0.count": 65537, "arena.diameter_mm": 50000})


def test_leds_go_by_their_brightest_channels(everything):
    leds = [(3, 1, 0), (0, 1, 3), (1, 1, 0), (2, 2, 2), (0, 0, 0)]
    assert [led_color(*rgb) for rgb in leds] == ["red", "blue", "yellow", "white", "off"]
    assert everything.states["X"].led_settings == [(3, 0, 1)]
    by_colour = everything.with_overrides({"states": None, "consensus": None}).counted_states
    settings = [rgb for state in by_colour.values() for rgb in state.led_settings]
    assert len(settings) == len(set(settings)) == 64


SCALARS = st.one_of(
    st.sampled_from([None, True, 0, 1, 40, 500, 1e-300, 1e7, 10**400, "", "grid", "a.py:B", "\0"]),
    st.integers(),
    st.floats(),
    st.sampled_from(["x" * 5000, "/", "..", "~", "a:b", "é.c"]),
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(
            st.sampled_from(["center_mm", "size_mm", "count", "a"]), inner, max_size=2
        )
    ),
    max_leaves=6,
)


@settings(max_examples=300)
@given(st.dictionaries(st.sampled_from([*schema_keys()]), VALUES, min_size=1, max_size=2))
def test_any_value_is_refused_clearly_or_round_trips(everything, overrides):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", KilotwinWarning)
        try:
            scenario = load_scenario(everything, overrides=overrides)
        except InputError as error:
            assert error.key and error.cause
        else:
            stored = json.dumps(scenario.model_dump(mode="json"), allow_nan=False)
            assert load_scenario(json.loads(stored)) == scenario


def test_loading_imports_nothing_heavy():
    code = (
        "import sys, kilotwin.scenarios as s; s.load_scenario('paper/voter-20');"
        "print({'pandas', 'scipy', 'numba', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
