"""`kilotwin new`"""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from .options import FirmwareOption


def command(
    name: Annotated[
        Path, typer.Argument(metavar="NAME", help="The folder to make.", show_default=False)
    ],
    source: Annotated[
        str,
        typer.Option(
            "--from",
            metavar="FILE",
            help="A scenario, a firmware file, an .argos file or Kilombo's settings.",
        ),
    ] = "starter",
    firmware: FirmwareOption = None,
    poses: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start positions: Kilombo's, or a CSV file.")
    ] = None,
) -> None:
    """Make a folder with a scenario and its firmware, ready to edit and run."""
    from ..scenarios import new_scenario

    scenario = new_scenario(name, source, firmware=firmware, poses=poses)
    for file in sorted(filter(Path.is_file, name.rglob("*"))):
        print(file)
    print(f"Run it with: kilotwin run {shlex.quote(scenario.as_posix())}", file=sys.stderr)
