"""The manual's examples work as written, and its links lead somewhere."""

import re
import shlex
import sys
from pathlib import Path
from types import ModuleType

import pytest
import typer

import kilotwin
from kilotwin.cli.main import COMMANDS, _application

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NAMED_FILE = re.compile(r"(?://|#) (\w+\.(?:c|toml|py))\n")
COMMAND = re.compile(r"(?:^|\.venv/bin/)kilotwin (.*)", re.MULTILINE)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def commands_in(text):
    return [shlex.split(line, comments=True) for line in COMMAND.findall(text.replace("\\\n", ""))]


@each_page
@pytest.mark.slow
def test_examples_run(page, cli, monkeypatch):
    """Blocks run in order. One that starts with a file's name is saved under it."""
    script = ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if named := NAMED_FILE.match(text):
            Path(named[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), vars(script))
        elif language == "sh" and page.stem == "tutorial":  # the others' commands take minutes
            for arguments in commands_in(text):
                outcome = cli(*arguments)
                assert outcome.status == 0, outcome.out + outcome.err
                assert "warning:" not in outcome.out + outcome.err


@each_page
def test_commands_exist_with_their_options(page):
    commands = typer.main.get_command(_application([])).commands
    for _, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        for name, *arguments in commands_in(text):
            commands[name].make_context(name, arguments)


@each_page
def test_scenarios_load(page, tmp_path):
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "toml" and "[[robots]]" in text:
            for name in re.findall(r'"(\w+\.(?:c|py))\b', text):
                (tmp_path / name).touch()
            (tmp_path / "scenario.toml").write_text(text, encoding="utf-8")
            assert kilotwin.load_scenario(tmp_path).robot_count > 0


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors_of(target)


def test_the_references_are_complete():
    api, commands, readme = (
        (ROOT / name).read_text(encoding="utf-8")
        for name in ("docs/api.md", "docs/commands.md", "README.md")
    )
    for name in set(kilotwin.__all__) - {"__version__"}:
        assert f"`{getattr(kilotwin, name).__name__}`" in api
    assert not [name for name in COMMANDS if f"| `{name}" not in commands]
    assert not [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme]


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r".*/pytest.*", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert command in (ROOT / ".ci/run").read_text().splitlines()
