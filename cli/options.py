"""The arguments and options that several commands share. `load_scenario` takes them as they are."""

from pathlib import Path
from typing import Annotated

import typer

ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A TOML file, a bundled name (see 'kilotwin list'), or a .c or .elf file.",
        show_default=False,
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a scenario key, such as robots.0.count=50. Can be repeated.",
        show_default=False,
    ),
]
FirmwareOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--firmware",
        metavar="FILE",
        help="Run this .c or .elf file in every firmware group. Repeat it for several C files.",
        show_default=False,
    ),
]
SeedOption = Annotated[
    int | None,
    typer.Option("--seed", metavar="N", help="Replace the scenario's seed.", show_default=False),
]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace existing results.")]
WorkersOption = Annotated[
    int | None, typer.Option(metavar="N", help="Processes to use; by default one for each core.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
