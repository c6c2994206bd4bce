import json
import tomllib

import numpy as np
import pytest

from kilotwin.errors import InputError
from kilotwin.scenarios import load_scenario
from kilotwin.scenarios.schema.sweep import parse_seeds, sweep_settings

ROBOTS = {"robots": [{"count": 2, "controller": "some:Robot"}]}


def settings(text):
    scenario = load_scenario(ROBOTS | tomllib.loads(f"[sweep]\n{text}"))
    assert load_scenario(json.loads(scenario.model_dump_json())) == scenario
    return sweep_settings(scenario.sweep)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ('["a", [1, 2]]', ["a", [1, 2]]),
        ("{ from = 0, to = 0.3, step = 0.1 }", [0.0, 0.1, 0.2, 0.3]),
        ("{ from = 10, to = 1, step = -4 }", [10, 6, 2]),
        ("{ from = 0, to = 10, count = 3 }", [0, 5, 10]),
        ("{ from = 0, to = 1, count = 3 }", [0.0, 0.5, 1.0]),
        ("{ from = 1, to = 1000, count = 4, log = true }", [1, 10, 100, 1000]),
    ],
)
def test_lists_and_ranges(values, expected):
    assert repr(settings(f"a.b = {values}")) == repr([{"a.b": value} for value in expected])


def test_keys_cross_unless_they_vary_together():
    found = settings('robots.0.count = [1, 2]\n[[sweep.together]]\nb = [3, 4]\n"c.d" = [5, 6]')
    assert [tuple(setting.values()) for setting in found] == [
        (1, 3, 5),
        (1, 4, 6),
        (2, 3, 5),
        (2, 4, 6),
    ]
    assert list(found[0]) == ["robots.0.count", "b", "c.d"]
    assert settings("") == [{}]


def test_python_may_give_arrays_and_ranges_and_overrides_replace_a_key():
    scenario = load_scenario(ROBOTS | {"sweep": {"a.b": np.array([0.5, 1]), "c": range(2)}})
    assert scenario.sweep == {"a.b": [0.5, 1], "c": [0, 1]}
    assert scenario.with_overrides(["sweep.a.b=[7]"]).sweep == {"a.b": [7], "c": [0, 1]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = 5", "gives no values"),
        ("a = []", "gives no values"),
        ("a = [70, 70.0]", "a value twice"),
        ("a = [nan]", "finite"),
        ("seed = [1, 2]", "--seeds"),
        ("a = { from = 1, to = 5 }", "either step or count"),
        ("a = { from = 1, to = 5, stpe = 1 }", "Did you mean 'step'"),
        ("a = { from = 1, to = 5, step = -1 }", "never lead"),
        ("a = { from = 1, to = inf, step = 1 }", "not a usable number"),
        ("a = { from = 0, to = 5, count = 3, log = true }", "above 0"),
        ("a = { from = 0, to = 1e15, step = 1 }", "limit of 10,000"),
        ("a = { from = 0, to = 100, step = 1 }\nb = { from = 1, to = 100, step = 1 }", "10,100"),
        ("[sweep.together]\na = [1, 2]\nb = [1]", "a has 2, b has 1"),
        ("a = [1]\n[sweep.together]\na = [2]", "swept twice"),
    ],
)
def test_bad_sweeps_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        settings(text)


def test_seeds():
    assert list(parse_seeds("1..3")) == [1, 2, 3]
    assert parse_seeds("9, 1..2,2") == parse_seeds(np.array([2, 9, 1])) == [1, 2, 9]
    assert list(parse_seeds(5)) == [5]


@pytest.mark.parametrize(
    "seeds", ["", "1..", "5..1", "1..10000000000000000000000", [], [-1], [1.5]]
)
def test_bad_seeds_are_refused(seeds):
    with pytest.raises(InputError, match="seeds"):
        parse_seeds(seeds)
