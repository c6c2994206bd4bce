"""Waits, ticks and interrupts, against what kilolib's source and an 8 MHz clock imply."""

import numpy as np
import pytest
from engine_lab import SEND_PERIOD_S, TICK_S, broadcasts, group, run, start

BOTH_TIMINGS = pytest.mark.parametrize("timing", ["fast", "exact"])
EXACT_RATE = {"rate_sd": 0, "start_spread_s": 0}


def robots(mode, at=None, **presets):
    return group("timing.c", at, {"mode": mode, **presets})


def chatter(count=1, **presets):
    """Talkers in range of a robot in the middle of the arena."""
    poses = [[500 + 40 * np.cos(turn), 500 + 40 * np.sin(turn)] for turn in range(count)]
    return robots("IDLE", poses, talks=1, **presets)


@BOTH_TIMINGS
@pytest.mark.parametrize("wait_ms", [1, 7, 33, 250, 65_535])
def test_delay_is_not_rounded_to_ticks_or_steps(wait_ms, timing):
    seconds = 200.5 * wait_ms / 1000 if wait_ms < 1000 else 140
    simulation = run(seconds, robots("DELAY", wait_ms=wait_ms), ideal=True, timing=timing)
    # A pass costs some 100 cycles besides.
    assert simulation.read("passes")[0] == pytest.approx(seconds * 1000 // wait_ms, abs=3 / wait_ms)


def test_delay_works_deep_in_a_recursion_that_is_interrupted():
    simulation = run(10.05, robots("DEEP_DELAY", wait_ms=500, depth=150), chatter(3), ideal=True)
    assert simulation.read("heard")[0] > 50
    assert (simulation.read("passes")[0], simulation.read("errors")[0]) == (20, 0)


def test_delay_in_setup_lets_ticks_and_messages_in_but_none_out():
    simulation = start(robots("COUNT", setup_ms=3000, talks=1), chatter(), ideal=True)
    simulation.advance(2.9)
    assert simulation.read("heard")[0] >= 5
    assert simulation.read("passes")[0] == simulation.messages_sent[0] == 0
    simulation.advance(0.4)
    assert simulation.read("ticks_after_setup")[0] == int(3 / TICK_S)
    assert simulation.messages_sent[0] == 1


def test_delay_is_lengthened_by_the_callbacks_that_interrupt_it():
    simulation = start(
        robots("DELAY", wait_ms=1000, rx_ms=450), overhead=broadcasts((0.2, 1)), ideal=True
    )
    simulation.advance(1.4)
    assert simulation.read("passes")[0] == 0
    simulation.advance(0.1)
    assert simulation.read("passes")[0] == 1


@pytest.mark.parametrize("callback", ["tx_ms", "success_ms"])
def test_a_long_send_callback_loses_all_ticks_but_one(callback):
    simulation = run(60, robots("IDLE", talks=1, **{callback: 100}), clock=EXACT_RATE)
    # Three ticks fall into the callback, and the timer remembers one.
    sent = simulation.messages_sent[0]
    assert sent == pytest.approx(60 / (18 * TICK_S), abs=1.5)
    assert simulation.read("kilo_ticks")[0] == pytest.approx(60 / TICK_S - 2 * sent, abs=4)


def test_a_long_receive_callback_loses_ticks_and_messages():
    overhead = broadcasts((1, 1), (1.3, 1), (1.998, 1), (2.1, 1))
    simulation = run(4, robots("IDLE", rx_ms=1000), overhead=overhead, clock=EXACT_RATE)
    assert simulation.read("heard")[0] == 2
    assert simulation.read("kilo_ticks")[0] == pytest.approx(2 / TICK_S + 2, abs=2)


@BOTH_TIMINGS
def test_an_endless_loop_still_ticks_sends_and_receives(timing):
    simulation = run(10, robots("ENDLESS", talks=1), chatter(), ideal=True, timing=timing)
    assert simulation.read("kilo_ticks").tolist() == [int(10 / TICK_S)] * 2
    assert simulation.messages_sent[0] == pytest.approx(10 / SEND_PERIOD_S, abs=1.1)
    assert simulation.read("heard").tolist() == simulation.messages_sent[::-1].tolist()


@pytest.mark.parametrize(
    ("mode", "ends_s"), [("AWAIT_TICKS", 100 * TICK_S), ("AWAIT_MESSAGE", 2.05)]
)
def test_a_busy_wait_ends_when_an_interrupt_ends_it(mode, ends_s):
    simulation = start(robots(mode), overhead=broadcasts((2.05, 1)), ideal=True)
    simulation.advance(ends_s - 0.1)
    assert simulation.read("stage")[0] == 0
    simulation.advance(0.1)
    assert simulation.read("stage")[0] == 1


@pytest.mark.parametrize("wait_ms", [0, 3])
def test_callbacks_leave_registers_and_flags_intact(wait_ms):
    x, y = 0x9E3779B9, 12345
    for _ in range(200):
        x = (x * 1664525 + y) % 2**32
        y ^= x >> 3 if x < y else x
    busy = robots("ARITHMETIC", wait_ms=wait_ms, talks=1, kilo_tx_period=500)
    simulation = run(20, busy, chatter(6, kilo_tx_period=1000))
    assert simulation.read("heard")[0] > 500
    assert simulation.read("passes")[0] > 1000
    assert simulation.read("errors")[0] == 0
    assert simulation.read("ticks_after_wait")[0] == x ^ y


def test_with_interrupts_off_ticks_and_messages_are_missed():
    overhead = broadcasts((0.5, 1), (2.5, 1))
    simulation = run(3, robots("INTERRUPTS_OFF", wait_ms=2000), overhead=overhead, clock=EXACT_RATE)
    assert simulation.read("ticks_after_wait")[0] == 0
    assert simulation.read("heard")[0] == 1
    assert simulation.read("kilo_ticks")[0] == pytest.approx(1 / TICK_S + 1, abs=1.1)


def test_a_pending_tick_is_taken_as_soon_as_interrupts_are_on():
    simulation = run(5, robots("BRIEFLY_ON"), clock=EXACT_RATE)
    assert simulation.read("kilo_ticks")[0] == pytest.approx(5 / TICK_S, abs=1.1)


def test_fast_timing_makes_a_pass_per_tick_and_exact_timing_thousands():
    fast, exact = (run(2, robots("COUNT"), ideal=True, timing=t) for t in ("fast", "exact"))
    assert fast.read("passes")[0] == int(2 / TICK_S) + 1
    assert 16e6 / 150 < exact.read("passes")[0] < 16e6 / 40


def test_sleeping_in_exact_timing_loses_nothing():
    """A robot that counts its passes can never sleep, so it is the reference."""
    sleeper, reference = robots("SETTLE"), robots("SETTLE_AND_COUNT", [[100, 100]])
    overhead = broadcasts((0.31, 1), (0.695, 1), (1.25, 1))
    simulation = start(sleeper, reference, overhead=overhead, ideal=True, timing="exact")
    for _ in range(20):
        simulation.advance(0.1)
        for name in ("level", "tick_changes"):
            assert simulation.read(name)[0] == simulation.read(name)[1]
    assert simulation.read("level")[0] == 150
    assert simulation.read("tick_changes")[0] == int(2 / TICK_S)


def test_exact_timing_keeps_up_a_flicker_that_leaves_memory_unchanged():
    simulation = start(robots("FLICKER", 100), timing="exact")
    simulation.advance(0.5)
    assert 0.3 < (simulation.leds[:, 0] > 0).mean() < 0.7


def test_firmware_may_write_kilo_ticks():
    simulation = run(100.5 * TICK_S, robots("RESET_TICKS"), ideal=True)
    assert (simulation.read("passes")[0], simulation.read("kilo_ticks")[0]) == (10, 0)


def test_the_sleep_instruction_waits_for_a_tick():
    simulation = run(2, robots("DOZE"), ideal=True, timing="exact")
    assert simulation.read("passes")[0] == int(2 / TICK_S)


def test_clocks_differ_in_rate_and_start():
    simulation = start(
        robots("COUNT", 300), clock={"rate_sd": 0.02, "start_spread_s": 2}, duration_s=200
    )
    simulation.advance(1)
    assert (simulation.read("passes") > 0).mean() == pytest.approx(0.5, abs=0.12)
    simulation.advance(1.1)
    before = simulation.read("kilo_ticks")
    simulation.advance(100)
    rates = (simulation.read("kilo_ticks") - before) * TICK_S / 100
    assert rates.mean() == pytest.approx(1, abs=0.005)
    assert rates.std() == pytest.approx(0.02, rel=0.2)
