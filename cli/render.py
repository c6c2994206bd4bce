"""`kilotwin render`."""

from pathlib import Path
from typing import Annotated

import typer

from .options import OverwriteOption
from .progress import show_progress


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An .mp4, .gif or .png file.")],
    speed: Annotated[
        float | None,
        typer.Option(metavar="FACTOR", help="Times real time; by default enough to keep it short."),
    ] = None,
    fps: Annotated[
        float | None, typer.Option(metavar="N", help="Frames per second: 30, or 20 in a GIF.")
    ] = None,
    size: Annotated[
        str | None, typer.Option(metavar="WxH", help="In pixels: 1280x720, or 800x480 for a GIF.")
    ] = None,
    from_s: Annotated[float, typer.Option("--from", metavar="S", help="Start at this time.")] = 0,
    until_s: Annotated[
        float | None,
        typer.Option("--until", "--at", metavar="S", help="End at this time; a PNG shows it."),
    ] = None,
    show: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Add trails, ranges or uids. Can be repeated."),
    ] = None,
    panel: Annotated[bool, typer.Option(help="Draw the panel with the counts.")] = True,
    overwrite: OverwriteOption = False,
) -> None:
    """Make a video or a picture of a recorded run. No display is needed."""
    with show_progress() as progress:
        from ..viewer.video import render

        render(
            folder,
            file,
            speed=speed,
            fps=fps,
            size=size,
            from_s=from_s,
            until_s=until_s,
            show=show or (),
            panel=panel,
            overwrite=overwrite,
            progress=progress,
        )
    print(f"Saved {file}")
