"""Saving a file rebuilds the run, be it firmware, a header, the scenario or a controller."""

import pytest
from viewer_table import viewing, write_table

ROVER = """import kilotwin

class Rover(kilotwin.Controller):
    last = None

    def setup(self):
        self.plan = {"goal": "north", "legs": [2.5]}

    def loop(self):
        self.delay(1000)

    def kilo_message_tx(self):
        return kilotwin.Message(3, [1])

    def kilo_message_rx(self, message, strength):
        self.last = message
"""


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def test_a_compiler_error_is_shown_while_the_old_build_runs_on(tmp_path, capsys):
    table = write_table(tmp_path)
    with viewing(table, speed=10) as user:
        user.watch_until(1)
        user.press("tab")
        old = user.simulation
        edit(tmp_path / "sitter.c", "delay(1000);", "delay(pause_ms);")
        user.wait_until(lambda: user.window.build_error)
        user.watch_until(3.5)
        shown = " ".join(user.texts())
        assert "sitter.c:31" in shown
        assert "'pause_ms' undeclared" in shown
        assert "pause_ms" in capsys.readouterr().err
        assert "delay(1000);" in user.texts(), "the line of the build that is running"
        assert user.simulation is old
        assert old.read("passes").tolist() == [4, 4, 4]

        repair = "VERSION 2\n#define pause_ms 500"
        user.await_new_run(lambda: edit(tmp_path / "sitter.h", "VERSION 1", repair))
        assert user.feed.time_s < 0.1
        user.watch_until(1.2)
        assert user.simulation.read("version").tolist() == [2, 2, 2]
        assert user.simulation.read("passes").tolist() == [3, 3, 3]
        assert "undeclared" not in " ".join(user.texts())
        assert "Robot 0" in user.texts()


def test_a_saved_scenario_is_read_again(tmp_path):
    table = write_table(tmp_path)
    with viewing(table, overrides=["seed=9"]) as user:
        user.press("tab", "tab", "tab")
        edit(table, "ideal", "idael")
        user.wait_until(lambda: "idael" in user.window.build_error)
        edit(table, "idael", "ideal")
        user.await_new_run(lambda: edit(table, ", [450, 350, 180]", ""))
        assert (len(user.simulation.uids), user.simulation.scenario.seed) == (2, 9)


@pytest.fixture
def rovers(tmp_path):
    (tmp_path / "rover.py").write_text(ROVER)
    group = {"controller": f"{tmp_path / 'rover.py'}:Rover", "poses": [[50, 50], [100, 50]]}
    with viewing({"robots": [group]}, speed=10) as user:
        yield user


def test_a_python_controller_shows_its_line_and_values_of_any_type(rovers):
    rovers.press("tab")
    assert "None" in rovers.texts()
    rovers.watch_until(2.5)
    rovers.window.inspector.tree.unfolded |= {"last", "plan", "plan['legs']"}
    texts = rovers.texts()
    assert {"rover.py:10 in loop()", "self.delay(1000)"} <= set(texts)
    expected = {"type": "3", "['goal']": "'north'", "[0]": "2.5"}
    assert {name: texts[texts.index(name) - 1] for name in expected} == expected


def test_a_saved_controller_is_run_and_its_exception_is_located(rovers, tmp_path):
    rovers.await_new_run(lambda: edit(tmp_path / "rover.py", "= message", "= 1 / 0"))
    rovers.watch_until(5)
    texts = rovers.texts()
    assert "ZeroDivisionError" in " ".join(texts)
    assert {"rover.py:16 in kilo_message_rx()", "self.last = 1 / 0"} <= set(texts)
