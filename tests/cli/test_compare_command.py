"""`kilotwin compare` on small swarms, in which the cause of any gap is known."""

import csv
import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from kilotwin import KilotwinWarning, compare, load_scenario
from kilotwin.batches.running import batch
from kilotwin.runs.recording import run

SMALL = {
    "sweep": None,
    "overhead.ark": None,
    "robots.0.count": 30,
    "robots.0.set": {"zealots": 4, "update_ticks": 61},
    "arena.size_mm": [700, 700],
    "duration_s": 80,
    "consensus.zealots": 4,
    "consensus.from_s": 50,
    "well_mixed.update_period_s": 2,
}
STILL = {"motion.speed_mm_s": 0, "motion.turn_deg_s": 0}


def small(changes=()):
    return load_scenario("well-mixed-limits", overrides=SMALL | dict(changes))


def findings(comparison):
    gaps = comparison.tables["gaps"].query("measure == 'agreement'")
    return dict(zip(gaps["gap"], gaps["finding"], strict=True))


def agreements(tables, source):
    return tables["runs"].set_index("source").loc[[source], "agreement"].tolist()


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(Path(file).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_space_is_blamed_for_robots_that_stand_still():
    comparison = compare(small(STILL), seeds="1..12", workers=1)
    assert (findings(comparison)["total"], findings(comparison)["space"]) == ("differs",) * 2
    assert "opinions form patches" in " ".join(str(comparison).split())
    space = comparison.tables["space"].set_index("measure")["value"]
    assert space["neighbours_kept"] == 1
    assert space["twin_heard_per_message"] == pytest.approx(space["heard_per_message"], rel=0.15)
    gaps = comparison.tables["gaps"].set_index(["measure", "gap"])["value"]["agreement"]
    assert gaps["space"] < -0.3
    assert gaps["rule"] + gaps["space"] == pytest.approx(gaps["total"])


def test_the_rule_is_blamed_when_the_firmware_follows_another_model():
    everyone_in_range = {"arena.size_mm": [400, 400], "infrared.range_mm": 600, "ideal": True}
    scenario = small(everyone_in_range | {"well_mixed.model": "voter", "consensus.zealots": 4})
    with pytest.warns(KilotwinWarning, match="the voter model rules out"):
        comparison = compare(scenario, seeds="1..8", workers=1)
    assert (findings(comparison)["total"], findings(comparison)["rule"]) == ("differs",) * 2
    gaps = comparison.tables["gaps"].set_index(["measure", "gap"])["value"]["agreement"]
    assert gaps["rule"] > 0.25 > abs(gaps["space"])
    assert comparison.tables["space"].set_index("measure")["value"]["neighbours"] == 29


def test_a_run_is_reported_on_with_its_names_as_text(cli):
    x, y = "<i>A & B</i>", "=SUM(1) $\\of$"
    states = {x: {"led": "red"}, y: {"variable": "opinion", "equals": 2}}
    stored = run(small({"states": states, "consensus.states": [x, y]}), out="run")
    outcome = cli("compare", "run", "--seeds", "1..2", "--workers", 1)
    folder = Path("results/compare-run-1")
    assert (outcome.status, outcome.out.split()[-1]) == (0, str(folder / "report.html"))
    assert agreements({"runs": pd.read_csv(folder / "runs.csv")}, "spatial") == pytest.approx(
        [stored.agreement]
    )
    page = Page(folder / "report.html")
    assert x in page.text and not page.tags & {"i", "script", "link"}
    assert page.addresses and all(address.startswith("data:") for address in page.addresses)
    verdict = json.loads((folder / "comparison.json").read_text())["verdict"]
    assert verdict in page.text and verdict in " ".join(outcome.out.split())
    with (folder / "counts_over_time.csv").open(newline="") as file:
        assert {row["state"] for row in csv.DictReader(file)} == {x, f"'{y}", ""}
    totals = pd.read_csv(folder / "distributions.csv").groupby("source")["probability"].sum()
    assert totals.tolist() == pytest.approx([1] * 5)

    again = cli("compare", "run", "--out", folder)
    assert again.status == 2 and "--overwrite" in again.err
    changed = cli("compare", "run", "--set", "infrared.range_mm=70")
    assert changed.status == 2 and "infrared.range_mm: cannot change runs" in changed.err


def test_a_stored_sweep_gives_what_its_scenario_gives(tmp_path):
    ranges = {"infrared.range_mm": [70, 200], "light.ambient": [10, 20]}
    scenario = small({"sweep": {"together": [ranges]}, "well_mixed": None})
    runs = batch(scenario, seeds="1..2", out=tmp_path / "batch", workers=1)
    theory = {"well_mixed.model": "cross-inhibition", "well_mixed.update_period_s": 2}
    stored = compare(runs.folder, overrides=theory, workers=1, out=tmp_path / "report")
    assert agreements(stored.tables, "spatial") == runs.summary["agreement"].tolist()
    assert "Of 2 settings" in Page(tmp_path / "report/report.html").text
    assert "infrared.range_mm" in str(stored) and "light.ambient" not in str(stored)
    drawn = stored.plot().axes[0].images[0].get_array()
    gaps = stored.tables["gaps"].query("measure == 'agreement' and gap == 'total'")
    assert np.array_equal(drawn, [gaps["value"]])

    one = compare(scenario, overrides=theory | {"infrared.range_mm": 200}, seeds="1..2", workers=1)
    for name, table in one.tables.items():
        rows = stored.tables[name][stored.tables[name]["infrared.range_mm"] == 200]
        pd.testing.assert_frame_equal(table, rows.reset_index(drop=True))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["starter"], "consensus: is missing"),
        (["paper/voter-4", "--set", "well_mixed=none"], "--set well_mixed.model=voter"),
        (["paper/voter-4", "--set", "well_mixed.model=votr"], "well_mixed.model"),
        (["paper/voter-4", "--set", "infrared.mixing=well-mixed"], "no spatial swarm"),
        (["paper/voter-4", "--seed", "1", "--seeds", "1..3"], "Give one of the two"),
        (["paper/voter-4", "--seeds", "many"], "not a seed"),
        (["well-mixed-limits", "--set", "duration_s=7"], "never to 7"),
        (["well-mixed-limits", "--seeds", "1..60000"], "more than the limit"),
        (["nowhere"], "no such file"),
    ],
)
def test_bad_input_is_refused_before_any_run(cli, arguments, message):
    outcome = cli("compare", *arguments)
    assert outcome.status == 2 and message in outcome.err
    assert not [*Path().iterdir()]
