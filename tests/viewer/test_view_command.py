"""`kilotwin view` from start to end, and the commands that must do without pygame."""

import subprocess
import sys

import pygame
import pytest
from viewer_table import write_table

from kilotwin.viewer.window import Window

HEADLESS = """
import sys
from kilotwin.cli.main import main

batch = "batch table.toml --seeds 1..2 --workers 1 --out batch"
for command in ("--help", "list", "run table.toml --out run", batch):
    try:
        main(command.split())
    except SystemExit as end:
        assert not end.code, command
assert "pygame" not in sys.modules
"""


def test_a_bare_firmware_runs_until_the_window_is_closed(cli, tmp_path, monkeypatch):
    write_table(tmp_path)
    frame, feeds = Window.frame, []

    def close_after_a_minute(window, elapsed_s):
        if window.picture and window.picture.feed.time_s > 61:
            feeds.append(window.picture.feed)
            pygame.event.post(pygame.event.Event(pygame.QUIT))
        return frame(window, elapsed_s)

    monkeypatch.setattr(Window, "frame", close_after_a_minute)
    outcome = cli("view", "sitter.c", "--speed", "max", "--size", "400x300")
    assert (outcome.status, outcome.out) == (0, "")
    assert len(feeds[0].simulation.uids) == 25
    assert not pygame.display.get_init()


def test_a_first_build_that_fails_ends_with_the_error(cli, tmp_path):
    (tmp_path / "broken.c").write_text("int main(void) { return nothing; }")
    outcome = cli("view", "broken.c")
    assert outcome.status != 0
    assert "'nothing' undeclared" in outcome.err


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_without_a_display_view_points_to_render(cli, monkeypatch):
    for name in ("SDL_VIDEODRIVER", "DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    outcome = cli("view", "starter")
    assert outcome.status == 2
    assert "no display" in outcome.err
    assert "kilotwin render" in outcome.err


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [("--speed", "fast", "'max'"), ("--speed", "nan", "out of range"), ("--show", "uid", "uids")],
)
def test_view_refuses_bad_options(cli, option, value, cause):
    outcome = cli("view", "starter", option, value)
    assert outcome.status == 2
    assert cause in outcome.err


def test_headless_commands_never_import_pygame(tmp_path):
    write_table(tmp_path)
    ended = subprocess.run([sys.executable, "-c", HEADLESS], cwd=tmp_path, capture_output=True)
    assert ended.returncode == 0, ended.stderr.decode()
