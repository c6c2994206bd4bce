"""Timed events and the overhead controller, as robots experience them."""

import numpy as np
import pytest

from kilotwin import Controller, KilotwinError, KilotwinWarning, Message, Simulation

pytestmark = pytest.mark.filterwarnings("error::kilotwin.KilotwinWarning")

ROW = [[100, 100, 0], [150, 100, 90], [800, 900, 225]]


class Listener(Controller):
    mark = 0
    talks = False

    def setup(self):
        self.set_color(0, self.kilo_uid % 4, 0)

    def kilo_message_tx(self):
        return Message(99) if self.talks else None

    def kilo_message_rx(self, message, strength):
        if not self.talks:
            self.print(message.type, *message.data)


def world(presets=None, later=(), **settings):
    group = {"name": "first", "controller": Listener, "poses": ROW, "set": presets or {}}
    return Simulation({"ideal": True, "duration_s": 6, "robots": [group, *later]} | settings)


def heard(simulation, uid=0):
    """Run to the end, and return the times and contents of what one robot received."""
    simulation.advance()
    lines = [line for line in simulation.take_serial() if line.uid == uid]
    return [line.time_s for line in lines], [[*map(int, line.text.split())] for line in lines]


def test_a_removed_robot_is_silent_and_comes_back_afresh():
    events = [
        {"at_s": 0.5, "action": "set", "set": {"mark": 9}},
        {"at_s": 1, "action": "remove", "uids": [1]},
        {"at_s": 4, "action": "add", "uids": [0, 1], "poses": [[500, 500], [100, 160, 45]]},
    ]
    simulation = world({"talks": 1, "mark": 2}, events=events)
    simulation.advance(1)
    before = simulation.messages_received
    simulation.advance(2.9)
    assert simulation.present.tolist() == [True, False, True]
    assert simulation.messages_received.tolist() == before.tolist()
    simulation.advance()
    assert simulation.poses[:2] == pytest.approx(np.array([ROW[0], [100, 160, 45]]))
    assert simulation.read("mark").tolist() == [9, 2, 9]
    assert simulation.read("kilo_ticks") == pytest.approx([183, 61, 183], abs=1)
    assert simulation.messages_received[0] >= before[0] + 3


def test_move_reset_and_set_act_on_their_selection_at_their_time():
    corner = {"center_mm": [800, 900], "diameter_mm": 50}
    events = [
        {"at_s": 3, "action": "reset", "region": corner},
        {"at_s": 1, "action": "set", "group": "first", "set": {"mark": 5}},
        {"at_s": 2.05, "action": "move", "uids": [1, 0], "poses": [[300, 300], [400, 400, 10]]},
    ]
    simulation = world(events=events)
    simulation.advance(2)
    assert simulation.read("mark").tolist() == [5, 5, 5]
    assert simulation.poses == pytest.approx(np.array(ROW))
    simulation.advance()
    assert simulation.poses[:2] == pytest.approx(np.array([[400, 400, 10], [300, 300, 90]]))
    assert simulation.read("mark").tolist() == [5, 5, 0]
    assert simulation.read("kilo_ticks") == pytest.approx([183, 183, 91], abs=1)


def test_a_group_joins_at_its_time_and_no_event_brings_it_early():
    later = {"controller": Listener, "poses": [[100, 150]], "added_at_s": 4, "set": {"talks": 1}}
    events = [{"at_s": 1, "action": "remove", "uids": [2]}, {"at_s": 2, "action": "add"}]
    simulation = world(later=[later], events=events)
    simulation.advance(3.9)
    assert simulation.present.tolist() == [True, True, True, False]
    times_s, _ = heard(simulation)
    assert 4 < times_s[0] < 4.6
    assert simulation.read("kilo_ticks")[3] == pytest.approx(61, abs=1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"events": [{"at_s": 6.01, "action": "reset"}]}, "events.0 never happens"),
        ({"events": [{"at_s": 1, "action": "add"}]}, "events.0 did nothing"),
        ({"events": [{"at_s": 1, "action": "remove"}] * 2}, "events.1 did nothing"),
        ({"later": [{"controller": Listener, "count": 1, "added_at_s": 7}]}, "added_at_s never"),
        ({"overhead": {"broadcasts": [{"at_s": 6, "type": 1}]}}, "broadcasts.0 is never sent"),
        ({"overhead": {"function": lambda view: [view.send(1) for _ in range(9)]}}, "10 s late"),
    ],
)
def test_what_cannot_happen_is_reported(settings, message):
    with pytest.warns(KilotwinWarning, match=message):
        world(**settings).advance()


def test_broadcasts_arrive_on_time_and_whole():
    data = [255, 2, 3, 4, 5, 6, 7, 254, 9]
    broadcasts = [
        {"at_s": 1.03, "type": 7, "data": data, "repeat": 3, "every_s": 0.77},
        {"at_s": 2, "type": 8, "data": [1]},
    ]
    times_s, messages = heard(world(overhead={"broadcasts": broadcasts}), uid=2)
    assert times_s == pytest.approx([1.03, 1.8, 2, 2.57], abs=0.01)
    assert messages == [[7, *data], [7, *data], [8, 1, *[0] * 8], [7, *data]]


@pytest.mark.parametrize("rate", [20, 4])
def test_the_link_carries_messages_in_order_at_its_rate(rate):
    def burst(view):
        if view.time_s == 1:
            for number in range(15):
                view.send(1, [number])
            assert view.queued == 15

    times_s, messages = heard(world(overhead={"function": burst, "messages_per_s": rate}))
    assert [message[1] for message in messages] == list(range(15))
    assert times_s == pytest.approx(1 + np.arange(15) / rate, abs=0.01)


def test_the_function_sees_the_robots_that_are_present():
    views = []
    events = [{"at_s": 2, "action": "remove", "uids": [1]}]
    world(overhead={"function": views.append, "every_s": 1.5}, events=events).advance()
    assert [view.time_s for view in views] == [0, 1.5, 3, 4.5]
    assert views[1].poses == pytest.approx(np.array(ROW))
    assert views[2].uids.tolist() == [0, 2]
    assert views[2].leds.tolist() == [[0, 0, 0], [0, 2, 0]]
    assert views[0].memory is views[3].memory


def test_a_failed_function_names_its_line_and_is_not_dropped():
    simulation = world(overhead={"function": lambda view: view.send(1, [100 * int(view.time_s)])})
    for _ in range(2):
        with pytest.raises(KilotwinError, match=r"at 3 s raised .*not 300, at .*overhead.py:\d+"):
            simulation.advance()


def test_each_run_starts_from_the_file_and_its_neighbours_as_they_are(tmp_path):
    source = "from amounts import STEP\ntotal = [0]\ndef send(view):\n    total[0] += STEP\n"
    (tmp_path / "sky.py").write_text(source + "    view.send(total[0])\n")
    for step in (1, 1, 10):
        (tmp_path / "amounts.py").write_text(f"STEP = {step}")
        overhead = {"function": f"{tmp_path / 'sky.py'}:send", "every_s": 2}
        assert heard(world(overhead=overhead))[1][-1][0] == 3 * step


def test_ark_tells_each_robot_its_cell_and_heading():
    times_s, messages = heard(world(overhead={"ark": {"cells": 32}}))
    silence, speak = [5, *[0] * 9], [6, *[0] * 9]
    # After the uid come the bits 01, five of x, five of y and four of the heading.
    first = [0, 0, 0b01_00011_0, 0b0011_0000, 1, 0b01_00100_0, 0b0011_0100, 0, 0, 0]
    second = [0, 2, 0b01_11001_1, 0b1100_1010, *[0] * 6]
    assert messages == [silence, first, speak, silence, second, speak, silence, first, speak]
    assert times_s[::3] == pytest.approx([1, 3, 5], abs=0.01)
