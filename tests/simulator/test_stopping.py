"""Stopping at a condition or a line, and going on."""

import generated_programs
import numpy as np
import pytest
from differences import first_difference, history, observe
from engine_lab import HERE, group, line_of, start

from kilotwin import InputError, Simulation, load_run, load_scenario
from kilotwin.agents.opinion import Voter

FILE = "stoppable.c"
ROW = [[400 + 50 * index, 500, 90] for index in range(3)]


def swarm(*others, **keys):
    return start(group(FILE, ROW), *others, **{"duration_s": 8, "ideal": True} | keys)


def stopped(condition, uids=None, **keys):
    simulation = swarm(**keys)
    simulation.stop_when(condition, uids)
    simulation.advance()
    return simulation


def place(stop):
    return f"{FILE}:{stop.line}"


@pytest.mark.parametrize(
    ("condition", "marker", "old", "new", "time_s"),
    [
        ("count > 252", "counting", 252, 253, 1.5),
        ("count >= 0x100", "counting", 255, 256, 3),  # Half stored, it reads 511 or 0.
        ("table[3] > 300", "raising", 200, 400, 2.5),
        ("level == 0.75", "levelling", 0.5, 0.75, 1.5),
        ("mood == ALERT", "alerting", 0, 1, 3.5),
        ("mood", "alerting", 0, 1, 3.5),
    ],
)
def test_it_stops_at_the_very_store(condition, marker, old, new, time_s):
    simulation = stopped(condition, uids=1)
    stop = simulation.stop
    assert (stop.uid, place(stop), stop.old, stop.new) == (1, line_of(FILE, marker), old, new)
    assert stop.time_s == pytest.approx(time_s, abs=0.04) and marker in stop.source
    assert simulation.read(stop.variable)[1] == new and "received from robot" in str(stop)


@pytest.mark.parametrize("condition", ["count > 300", "count < 200", "table[3] == 144"])
def test_a_half_stored_value_is_no_value(condition):
    assert stopped(condition).stop is None


def test_the_stack_leads_through_calls_and_callbacks():
    stack = stopped("table[3] > 0").stop.call_stack
    assert [
        line_of(FILE, m) in call for m, call in zip(("raising", "calling"), stack, strict=True)
    ] == [True] * 2
    copied = stopped("copy.data[0] == 102").stop
    assert (copied.uid, place(copied), copied.function) in [
        (n, line_of(FILE, "copying"), "receive") for n in (0, 1)
    ]


def test_what_no_line_changes_stops_between_steps():
    stop = stopped("kilo_ticks > 60").stop
    assert (stop.line, stop.time_s) == (0, 2.0) and stop.old <= 60 < stop.new


def test_each_robot_stops_once_for_a_condition_and_at_each_visit_of_a_line():
    simulation, stops = swarm(), []
    simulation.stop_when("count > 255")
    simulation.stop_at(line_of(FILE, "counting"), uids=[2])
    while not simulation.finished:
        simulation.advance()
        stops += [(simulation.stop.variable, simulation.stop.uid)] if simulation.stop else []
    assert sorted(stops) == [("", 2)] * (simulation.read("count")[2] - 250) + [
        ("count", n) for n in range(3)
    ]


def test_stepping_follows_the_lines_and_an_edit_takes_effect():
    simulation = swarm()
    simulation.stop_at(line_of(FILE, "counting"), uids=0)
    simulation.advance()
    simulation.clear_stops()
    assert simulation.read("count")[0] == 250
    places = []
    for _ in range(4):
        simulation.step_line()
        places.append(place(simulation.stop))
    del places[2]  # the closing brace
    assert places == [line_of(FILE, marker) for marker in ("calling", "raising", "levelling")]
    simulation.write({"count": 1000}, uids=0)
    simulation.advance()
    assert simulation.finished and simulation.read("count")[0] - simulation.read("count")[1] == 749


def through_all_stops(simulation, most=60):
    stops = 0
    while not simulation.finished:
        simulation.advance()
        stops += bool(simulation.stop)
        if stops == most:
            simulation.clear_stops()
        elif simulation.stop and stops % 7 == 0:
            simulation.step_line()
    return stops


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_generated_program_that_goes_on_equals_one_that_never_stopped(seed, tmp_path):
    scenario = load_scenario(generated_programs.scenario(seed, tmp_path))
    simulation = Simulation(scenario, on_warning=lambda warning: None)
    image = simulation.firmware_images[0]
    rng = np.random.default_rng(seed)
    for name in {"hash", "near", *(variable.name for variable in rng.choice(image.variables(), 6))}:
        simulation.stop_when(name)
    own = (span for span in image.line_spans() if str(span[2]).endswith(".c"))
    _, _, file, line = next(span for span in own if span[0] >= image.code_symbols["loop"])
    simulation.stop_at(f"{file}:{line}", uids=1)
    assert through_all_stops(simulation) >= 60
    plain = history(scenario, scenario.duration_s)
    assert first_difference({simulation.time_s: observe(simulation)}, plain) is None


def test_so_does_a_run_with_objects_and_python_robots():
    def scene():
        objects = [{"center_mm": [450, 560], "diameter_mm": 60, "mass_g": 10}]
        return swarm({"controller": Voter, "poses": [[400, 440]]}, objects=objects, ideal=False)

    plain, halted = scene(), scene()
    plain.advance()
    halted.stop_when("heard")
    assert through_all_stops(halted) > 30
    assert (plain.poses == halted.poses).all() and (plain.object_poses == halted.object_poses).all()
    assert (plain.messages_received == halted.messages_received).all()


@pytest.mark.parametrize(
    ("method", "text", "message"),
    [
        ("stop_when", "cuont > 3", "Did you mean 'count'"),
        ("stop_when", "count > heard", "'heard' is not a number"),
        ("stop_when", "mood == ALRT", "Did you mean 'ALERT'"),
        ("stop_when", "__import__('os')", "is not a condition"),
        ("stop_at", "stopable.c:30", "Did you mean 'stoppable.c'"),
        ("stop_at", "stoppable.c:34", "The nearest line with code is stoppable.c:35"),
        ("stop_at", "loop", "Write it as FILE:LINE"),
    ],
)
def test_what_cannot_be_found_gets_the_nearest_match(method, text, message):
    with pytest.raises(InputError, match=message):
        getattr(swarm(), method)(text)


def test_the_command_stops_saves_and_shows_what_robots_print(cli):
    outcome = cli(
        "run", HERE / FILE, "--until", "count > 258", "--uids", 4, "--serial", "--out", "a"
    )
    assert outcome.status == 0 and "robot 0: alert at 256" in outcome.out
    assert "in robot 4 at 4." in outcome.out and "count went from 258 to 259" in outcome.out
    with pytest.warns(UserWarning, match="is marked stopped"):
        stored = load_run("a")
    assert str(stored.stop) in outcome.out and 4 <= stored.counts.time_s.iloc[-1] < 5
    never = cli("run", HERE / FILE, "--until", "count < 9", "--set", "duration_s=1")
    assert never.status == 0 and "No robot came to count < 9" in never.out
