"""Python controllers must behave as firmware does, and fail in ways that explain themselves."""

import gc
import signal
import threading
import time
import weakref

import numpy as np
import pytest

from kilotwin import Controller, FirmwareError, InputError, KilotwinError, Message, Simulation
from kilotwin.agents.python import watchdog
from kilotwin.runs.run import open_run

PAIR = [[100, 100, 0], [160, 100, 90]]


def simulate(controller, seconds=None, *, poses=PAIR, presets=None, **settings):
    group = {"controller": controller, "poses": poses, "set": presets or {}}
    simulation = Simulation({"duration_s": 10, "robots": [group], **settings})
    simulation.advance(seconds)
    return simulation


TWIN = r"""
#include <kilolib.h>
#define DEBUG
#include <debug.h>
uint8_t heard, sent, distance, soft, last;
int16_t light, voltage;
message_t out = {.data = {1, 2, 3, 4, 5, 6, 7, 200, 9}, .type = 7};
message_t *tx(void) { return &out; }
void done(void) { sent++; }
void rx(message_t *m, distance_measurement_t *d) {
    heard++; distance = estimate_distance(d); last = m->data[7] + m->data[8] + m->type;
}
void setup(void) {
    out.crc = message_crc(&out);
    kilo_tx_period = 2000;
    rand_seed(3 + kilo_uid);
    for (int i = 0; i < 300; i++) soft = rand_soft();
    delay(250);
    printf("robot %d\n", kilo_uid);
}
void loop(void) {
    spinup_motors(); set_motors(kilo_straight_left, kilo_straight_right); delay(700);
    set_motors(kilo_turn_left, 0); set_color(RGB(1, 2, 3)); delay(1500);
    light = get_ambientlight(); voltage = get_voltage();
}
int main(void) {
    kilo_init(); debug_init();
    kilo_message_tx = tx; kilo_message_rx = rx; kilo_message_tx_success = done;
    kilo_start(setup, loop);
}
"""


class Twin(Controller):
    heard = sent = distance = soft = last = light = voltage = 0

    def setup(self):
        self.kilo_tx_period = 2000
        self.rand_seed(3 + self.kilo_uid)
        self.soft = [self.rand_soft() for _ in range(300)][-1]
        self.delay(250)
        self.print("robot", self.kilo_uid)

    def drive(self, left, right, milliseconds):
        self.set_motors(left, right)
        self.delay(milliseconds)

    def loop(self):
        self.spinup_motors()
        self.drive(self.kilo_straight_left, self.kilo_straight_right, 700)
        self.set_color(1, 2, 3)
        self.drive(self.kilo_turn_left, 0, 1500)
        self.light, self.voltage = self.get_ambientlight(), self.get_voltage()

    def kilo_message_tx(self):
        return Message(7, [1, 2, 3, 4, 5, 6, 7, 200, 9])

    def kilo_message_tx_success(self):
        self.sent += 1

    def kilo_message_rx(self, message, strength):
        self.heard += 1
        self.distance = self.estimate_distance(strength)
        self.last = message.data[7] + message.data[8] + message.type


@pytest.mark.parametrize("timing", ["fast", "exact"])
def test_a_controller_does_what_its_twin_in_c_does(tmp_path, timing):
    (tmp_path / "twin.c").write_text(TWIN)
    firmware = {"firmware": str(tmp_path / "twin.c")}
    light = {"gradients": [{"from_mm": [0, 0], "to_mm": [1000, 0]}]}

    def run(first):
        groups = [first | {"poses": PAIR[:1]}, firmware | {"poses": PAIR[1:]}]
        settings = {"ideal": True, "timing": timing, "duration_s": 10, "light": light}
        simulation = Simulation(settings | {"robots": groups})
        simulation.advance()
        return simulation

    python, c = run({"controller": Twin}), run(firmware)
    assert python.poses == pytest.approx(c.poses, abs=0.5)
    assert python.leds.tolist() == [[1, 2, 3]] * 2
    assert python.read("last").tolist() == [216, 216]
    assert python.read("soft").tolist() == c.read("soft").tolist()
    for name in ("heard", "sent", "distance", "light", "voltage", "kilo_ticks"):
        assert python.read(name) == pytest.approx(c.read(name), abs=1), name
    assert python.read("heard").min() > 30
    for ours, theirs in zip(
        *(sorted(s.take_serial(), key=lambda x: x.uid) for s in (python, c)), strict=True
    ):
        assert ours.text == theirs.text
        assert ours.time_s == pytest.approx(theirs.time_s, abs=0.005)


class Wanderer(Twin):
    draw = 0

    def loop(self):
        self.draw = self.random.random() + self.rand_hard()
        self.drive(self.random.choice([0, 70]), 70, self.random.randint(1, 400))


def test_a_run_depends_on_the_seed_alone():
    crowd = [[100 + 40 * (i % 4), 100 + 40 * (i // 4), 0] for i in range(12)]
    whole, cut = simulate(Wanderer, poses=crowd), simulate(Wanderer, 0, poses=crowd)
    while not cut.finished:
        cut.advance(0.3)
    assert np.array_equal(whole.poses, cut.poses)
    assert np.array_equal(whole.read("heard"), cut.read("heard"))
    assert len(set(whole.read("draw"))) == 12
    assert not set(simulate(Wanderer, poses=crowd, seed=2).read("draw")) & set(whole.read("draw"))


@pytest.mark.parametrize(("timing", "passes"), [("fast", 30.5), ("exact", 990)])
def test_passes_follow_the_timing(timing, passes):
    class Counter(Controller):
        passes = 0

        def loop(self):
            self.passes += 1

    counted = simulate(Counter, 1, ideal=True, timing=timing).read("passes")
    assert counted == pytest.approx([passes] * 2, rel=0.03)


def test_polling_the_clock_waits_and_callbacks_may_wait_too():
    class Poller(Twin):
        done_at = None

        def loop(self):
            while self.kilo_ticks < 20:
                pass
            self.done_at = self.kilo_ticks
            self.delay(60_000)

        def kilo_message_rx(self, message, strength):
            self.delay(2)
            self.heard += 1

    assert np.isnan(simulate(Poller, 0.5, ideal=True).read("done_at")).all()
    simulation = simulate(Poller, 3, ideal=True)
    assert simulation.read("done_at").tolist() == [20, 20]
    assert simulation.read("heard").min() > 5


class Keeper(Controller):
    table = [0, 0]  # noqa: RUF012
    state = {"count": 0}  # noqa: RUF012
    gain = 1

    def setup(self):
        self.table[0] += self.gain * (self.kilo_uid + 1)
        try:
            self.delay(60_000)
        finally:
            self.set_color(3, 3, 3)


def test_variables_are_preset_and_read_by_name_and_belong_to_one_robot():
    presets = {"gain": 0.5, "state.count": 4, "table": [1, 7], "kilo_tx_period": 99}
    simulation = simulate(Keeper, 1, presets=presets)
    assert simulation.read("table[0]").tolist() == [1.5, 2]
    simulation.write({"table[1]": 3}, [1])
    assert simulation.read("table[1]").tolist() == [7, 3]
    assert simulation.read("state.count").tolist() == [4, 4]
    assert simulation.read("kilo_tx_period").tolist() == [99, 99]
    names = simulation._groups.programs[0].variable_names()
    assert names == ["table[0]", "table[1]", "state.count", "gain"]
    with pytest.raises(InputError, match=r"(?s)robots.0.set: gian: .*Did you mean 'gain'"):
        simulate(Keeper, presets={"gian": 1})
    with pytest.raises(InputError, match=r"robots.0.set: kilo_uid: .*65535"):
        simulate(Keeper, presets={"kilo_uid": -1})
    with pytest.raises(InputError, match=r"record.variables: table: it is a list"):
        simulate(Keeper, record={"variables": ["table"]})


@pytest.mark.filterwarnings("error")
def test_a_reset_starts_afresh_and_nothing_is_left_waiting():
    events = [{"at_s": 1, "action": "reset", "uids": [0]}]
    simulation = simulate(Keeper, 2, presets={"gain": 5}, events=events)
    assert simulation.read("table[0]").tolist() == [5, 10]
    assert not simulation.leds.any()
    controller = weakref.ref(simulation._groups.programs[0]._runners[0].controller)
    del simulation
    gc.collect()
    gc.collect()
    assert controller() is None


FAILING = """from kilotwin import Controller
from limits import LAST_TICK

class Bot(Controller):
    def loop(self):
        if self.kilo_uid == 1 and self.kilo_ticks > LAST_TICK:
            self.random.choice([])
"""


def test_an_exception_names_robot_time_and_line_and_keeps_the_records(cli, tmp_path):
    (tmp_path / "bot.py").write_text(FAILING)
    (tmp_path / "limits.py").write_text("LAST_TICK = 100")
    scenario = 'ideal = true\n[[robots]]\ncount = 3\ncontroller = "bot.py:Bot"'
    (tmp_path / "s.toml").write_text(scenario)
    outcome = cli("run", "s.toml", "--out", "out")
    message = "".join(outcome.err.split())
    assert outcome.status == 1 and "Traceback" not in message
    assert "robot1crashedat3.310s:IndexError" in message and "bot.py:7" in message
    assert open_run(tmp_path / "out").counts.time_s.tolist() == [0, 1, 2, 3]


def bot(**members):
    return type("Bot", (Controller,), members)


async def asynchronous(self):
    pass


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (dict, "not a subclass"),
        (bot(loop=lambda self: (yield self.delay(1))), "ordinary method"),
        (bot(setup=asynchronous), "ordinary method"),
        (bot(loop=lambda self: time.sleep(1)), "time.sleep"),
        (bot(message_rx=lambda *_: None), "Name it kilo_message_rx"),
        (bot(kilo_tx_period=100), "in setup"),
        (bot(delay=100), "hides"),
        (bot(__init__=lambda self: self.delay(1)), "move this to setup"),
    ],
)
def test_mistakes_are_refused_at_load(controller, message):
    with pytest.raises(InputError, match=f"(?s)robots.0.controller: .*{message}"):
        simulate(controller, 0)


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (bot(loop=lambda self: self.delay(0.5)), "milliseconds"),
        (bot(loop=lambda self: self.set_motors(300, 0)), "0 to 255, not 300"),
        (bot(loop=lambda self: self.set_color(255, 0, 0)), "0 to 3, not 255"),
        (bot(kilo_message_tx=lambda self: [1]), "return a Message or None"),
        (bot(kilo_message_tx=lambda self: Message(0, range(10))), "up to 9 bytes"),
    ],
)
def test_misuse_is_a_crash(controller, message):
    with pytest.raises(FirmwareError, match=message) as caught:
        simulate(controller)
    assert isinstance(caught.value.__cause__, ValueError | TypeError)


class Stuck(Controller):
    heard = False

    def loop(self):
        while not self.heard:
            pass


def test_a_forgotten_wait_is_found(monkeypatch):
    monkeypatch.setattr(watchdog, "PATIENCE_CPU_S", 0.1)
    with pytest.raises(FirmwareError, match=r"must call self.delay.*test_python_controllers.py"):
        simulate(Stuck)


@pytest.fixture
def ctrl_c():
    """A shell's background jobs start with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, before)


def test_after_ctrl_c_a_run_goes_on_unchanged(ctrl_c):
    presses = [ctrl_c]

    class Interrupted(Wanderer):
        def kilo_message_tx_success(self):
            self.sent += 1
            if self.sent == 5 and presses:
                presses.pop()()

    simulation = simulate(Interrupted, 0)
    with pytest.raises(KeyboardInterrupt):
        simulation.advance()
    assert simulation.time_s < 3
    simulation.advance()
    assert np.array_equal(simulation.poses, simulate(Wanderer).poses)


def test_ctrl_c_ends_a_controller_that_is_stuck(ctrl_c):
    class Interrupted(Stuck):
        def loop(self):
            ctrl_c()
            super().loop()

    with pytest.raises(KeyboardInterrupt):
        simulate(Interrupted)


def test_another_thread_may_run_it_but_not_take_over():
    simulation = simulate(Wanderer, 0)
    thread = threading.Thread(target=simulation.advance, args=[1])
    thread.start()
    thread.join()
    assert simulation.time_s == 1
    with pytest.raises(KilotwinError, match="same thread"):
        simulation.advance()
