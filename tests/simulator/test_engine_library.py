"""Random numbers, the EEPROM, the serial port and variables, as firmware sees them."""

import numpy as np
import pytest
from engine_lab import TICK_S, avr_libc_rand, broadcasts, group, read_array, run, start
from scipy.stats import chisquare

CHARACTER_S = 10 / 38_400


def robots(mode, at=None, **presets):
    return group("library.c", at, {"mode": mode, **presets})


def test_soft_random_numbers_and_the_crc_are_those_of_the_original_kilolib():
    simulation = run(0.5, robots("NUMBERS", 2))
    assert read_array(simulation, "soft", 8).tolist() == [[253, 21, 184, 123, 167, 154, 73, 0]] * 2
    assert simulation.read("reseeded").tolist() == [1 ^ 1 << 3 ^ 8 >> 2] * 2
    assert read_array(simulation, "from_rand", 4).tolist() == [avr_libc_rand(4)] * 2
    assert simulation.read("crc").tolist() == [57396] * 2


@pytest.mark.parametrize("ideal", [False, True])
def test_rand_hard_is_uniform_differs_between_robots_and_follows_the_seed(ideal):
    first, again, other = (
        read_array(run(0.5, robots("NUMBERS", 200), seed=seed, ideal=ideal), "hard", 16)
        for seed in (1, 1, 2)
    )
    assert (first == again).all()
    assert (first == other).mean() < 0.02
    assert len(np.unique(first, axis=0)) == 200
    assert chisquare(np.bincount(first.ravel(), minlength=256)).pvalue > 1e-5


def test_each_robot_has_an_eeprom_that_outlasts_a_reset():
    simulation = start(robots("EEPROM", 3), overhead=broadcasts((1, 0x83), (1.5, 0x88)))
    simulation.advance(0.5)
    assert simulation.read("stored").tolist() == [1, 2, 3]
    assert simulation.read("uid_in_eeprom").tolist() == [0, 1, 2]
    assert (simulation.read("declared")[0], simulation.read("blank")[0]) == (
        255,
        255,
    )  # not flashed
    simulation.advance(2)
    assert simulation.read("stored").tolist() == [3, 5, 7]


def test_printf_gives_lines_with_robot_and_time():
    lines = run(1, robots("GREET", 2), ideal=True).take_serial()
    for uid in (0, 1):
        own = [line for line in lines if line.uid == uid]
        wrapped = np.array(200 * 3906).astype(np.int16)
        assert [line.text for line in own] == [f"robot {uid}: {wrapped} -100000", "", "\\xff"]
        assert own[0].time_s == pytest.approx(0.25 + 23 * CHARACTER_S, abs=0.002)


@pytest.mark.parametrize("step_s", [0.1, 1])
@pytest.mark.parametrize("length", [1, 79, 1000])
def test_a_flood_runs_at_the_baud_rate_and_loses_neither_text_nor_time(length, step_s):
    simulation = run(4, robots("FLOOD", line_length=length), ideal=True, physics={"step_s": step_s})
    lines = simulation.take_serial()[:-1]
    assert [line.text for line in lines] == [chr(97 + i % 26) * length for i in range(len(lines))]
    assert len(lines) == pytest.approx(4 / CHARACTER_S / (length + 1), rel=0.05, abs=1.5)
    assert simulation.read("kilo_ticks")[0] == int(4 / TICK_S)


def test_an_unfinished_line_appears_at_the_end():
    simulation = start(robots("UNFINISHED"), duration_s=2)
    simulation.advance(1)
    assert simulation.take_serial() == []
    simulation.advance()
    assert simulation.take_serial() == [(2, 0, "no end")]


def test_text_without_newlines_is_cut_into_lines_and_kept_whole():
    simulation = run(4, robots("NO_NEWLINES"), ideal=True)
    texts = [line.text for line in simulation.take_serial()]
    assert max(map(len, texts)) < 5000 < len(whole := "".join(texts))
    assert whole == ("abcdefghijklmnopqrstuvwxyz" * 1000)[: len(whole)]


def test_a_callback_may_print():
    simulation = run(2, robots("PRINT_IN_CALLBACK"), overhead=broadcasts((0.5, 1), (1.5, 1)))
    lines = simulation.take_serial()
    assert [line.text for line in lines] == ["heard"] * 2
    assert [line.time_s for line in lines] == pytest.approx([0.506, 1.506], abs=0.002)


def test_presets_reach_members_elements_and_bit_fields_before_setup():
    values = {"small": -5, "large": -(2**31), "real": 0.25, "flag": 1}
    presets = {f"state.{name}": value for name, value in values.items()}
    preset = robots("NOTHING", **presets, **{"state.table": [1, 65535, 3]})
    simulation = run(0.5, preset, robots("NOTHING", [[100, 100]]))
    for name, value in values.items():
        assert simulation.read(f"seen_in_setup.{name}").tolist() == [value, 0]
    assert simulation.read("seen_in_setup.level").tolist() == [2, 2]
    assert read_array(simulation, "seen_in_setup.table", 3).tolist() == [[1, 65535, 3], [0, 0, 0]]


def test_every_colour_of_the_led():
    simulation = start(robots("NOTHING", 64))
    for uid in range(64):
        simulation.write({"colour": uid}, uid)
    simulation.advance(0.5)
    assert simulation.leds.tolist() == [[uid & 3, uid >> 2 & 3, uid >> 4] for uid in range(64)]


def test_uids_count_across_groups_and_beyond_a_byte():
    simulation = start(robots("NOTHING", 200), robots("NOTHING", 100))
    assert simulation.read("kilo_uid").tolist() == list(range(300))
