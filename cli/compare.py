"""`kilotwin compare`."""

from pathlib import Path
from typing import Annotated

import typer

from .options import FirmwareOption, OverwriteOption, SetOption, WorkersOption
from .progress import show_progress


def command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO|DIR",
            help="A scenario with a well_mixed table, or the folder of a run or a batch.",
            show_default=False,
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to save; by default a new folder in results/."),
    ] = None,
    seeds: Annotated[
        str | None,
        typer.Option(metavar="1..N", help="Such as 1..30; by default ten, from --seed on."),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(metavar="N", help="The first of ten seeds; by default the scenario's."),
    ] = None,
    overrides: SetOption = None,
    firmware: FirmwareOption = None,
    workers: WorkersOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Does well-mixed theory predict the robots? If not, is their rule or space to blame?"""
    with show_progress() as progress:
        from ..analysis.comparison.result import REPORT_FILE, compare
        from ..runs.folder import fresh_folder, require_folder

        if out is None:
            require_folder(Path("results"))
        comparison = compare(
            source,
            out=out,
            seed=seed,
            seeds=seeds,
            overrides=overrides,
            firmware=firmware,
            workers=workers,
            overwrite=overwrite,
            progress=progress,
        )
        if out is None:
            progress("Writing the report", None)
            out = fresh_folder(Path("results"), f"compare-{Path(source).resolve().name}")
            comparison.save(out)
    print(f"{comparison}\n\nReport: {out / REPORT_FILE}")
