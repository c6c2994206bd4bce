"""`kilotwin run`."""

import math
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from warnings import warn

import typer

from ..errors import KilotwinWarning
from .options import FirmwareOption, OverwriteOption, ScenarioArgument, SeedOption, SetOption
from .progress import show_progress

if TYPE_CHECKING:
    from ..runs.run import Run


def command(
    scenario: ScenarioArgument,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to save; by default a new folder in results/."),
    ] = None,
    seed: SeedOption = None,
    overrides: SetOption = None,
    firmware: FirmwareOption = None,
    overwrite: OverwriteOption = False,
    threads: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Use up to N cores; by default all, if that pays."),
    ] = None,
) -> None:
    """Simulate a scenario or a firmware, and save the results. Given a run's folder, repeat it."""
    with show_progress() as progress:
        from ..runs.diagnosis import causes_of_silence
        from ..runs.folder import check_folder, fresh_folder
        from ..runs.recording import prepare, record, resolve_scenario

        settings = resolve_scenario(scenario, overrides, firmware, seed)
        if out:
            check_folder(out, overwrite)
        if settings.sweep:
            warn("[sweep] is for 'kilotwin batch'; this run ignores it.", KilotwinWarning, 1)
        simulation = prepare(settings, progress, threads)
        folder = out or fresh_folder(Path("results"), settings.source)
        try:
            result = record(simulation, out=folder, overwrite=overwrite, progress=progress)
        except BaseException:
            if simulation.time_s > 0:
                print(f"What was recorded so far is in {folder}", file=sys.stderr)
            elif not out:
                with suppress(OSError):
                    folder.rmdir()
            raise
    print("\n".join(_summary(result, [*causes_of_silence(simulation)])))
    print(f"Saved in {folder}")


def _summary(result: "Run", causes: list[str]) -> list[str]:
    scenario, info = result.scenario, result.info
    counts = [f"{name} {n:,}" for name, n in info["final_counts"].items() if n or scenario.states]
    if "final_in_no_state" in info:
        counts.append(f"in no state {info['final_in_no_state']:,}")
    robots = f"{scenario.robot_count:,} robot{'s' * (scenario.robot_count > 1)}"
    lines = [
        f"Simulated {robots} for {scenario.duration_s:,.10g} s with seed {scenario.seed},"
        f" in {info['engine_wall_s']:.2f} s of engine time",
        f"Final {'counts' if scenario.states else 'LEDs'}: {', '.join(counts) or 'no robots'}",
    ]
    if scenario.consensus:
        measures, start_s = info["consensus"], scenario.consensus.from_s
        agreement, reached_s = measures["agreement"], measures["time_to_consensus_s"]
        lines += [
            f"Agreement: not measured, as the run ends before consensus.from_s ({start_s:g} s)"
            if math.isnan(agreement)
            else f"Agreement: {agreement:.2f} (mean from {start_s:g} s on)",
            "Consensus: never reached"
            if math.isnan(reached_s)
            else f"Consensus: first reached at {reached_s:g} s; flips: {measures['flips']}",
        ]
        if winner := measures.get("winner"):
            rank = {True: ", the best", False: ", not the best", None: ""}[measures.get("best_won")]
            lines.append(f"Winner: {winner}{rank}")
    lines.append(f"Messages: {info['messages_sent']:,} sent, {info['messages_received']:,} heard")
    lines += [f"Cause: {cause}" for cause in causes]
    if info["serial_lines"]:
        lines.append(f"Printed lines: {info['serial_lines']:,}, in serial.parquet")
    return lines
