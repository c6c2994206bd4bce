"""`kilotwin infer`."""

import json
from typing import Annotated

import typer

from .options import FirmwareOption, JsonOption, SetOption, WorkersOption
from .progress import show_progress


def command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO|DIR", help="A scenario, or the folder of a run or a batch."
        ),
    ],
    seeds: Annotated[
        str | None, typer.Option(metavar="1..N", help="By default four or more, for two hours.")
    ] = None,
    overrides: SetOption = None,
    firmware: FirmwareOption = None,
    workers: WorkersOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the reactions between states that the robots follow, with their rates."""
    with show_progress() as progress:
        from ..analysis.inference.result import infer

        found = infer(
            source,
            seeds=seeds,
            overrides=overrides,
            firmware=firmware,
            workers=workers,
            progress=progress,
        )
    print(json.dumps(found.as_dict(), indent=2) if as_json else str(found).rstrip())
