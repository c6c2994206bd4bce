"""The scenarios that come with Kilotwin: every TOML file in bundled/."""

import tomllib
from pathlib import Path

from ...support.textfiles import read_text

BUNDLED = Path(__file__).parents[1] / "bundled"


def bundled_files() -> dict[str, Path]:
    """Map each bundled name, such as "paper/voter-20", to its file."""
    files = sorted(BUNDLED.rglob("*.toml"))
    return {file.relative_to(BUNDLED).with_suffix("").as_posix(): file for file in files}


def list_scenarios() -> dict[str, str]:
    """Return the name and description of each bundled scenario."""
    return {
        name: tomllib.loads(read_text(file)).get("description", "")
        for name, file in bundled_files().items()
    }
