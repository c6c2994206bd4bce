"""The plots of a run: its counts, and where its robots ended."""

import math
from io import BytesIO
from pathlib import Path
from typing import Any

from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray

from ..scenarios import Scenario
from ..scenarios.schema.geometry import ROBOT_RADIUS_MM
from ..scenarios.schema.measures import led_color
from ..support.palette import GREY, LED_INKS, ORANGE
from .files import replacing
from .frames import Frame
from .states import NO_STATE_NAME, StateClassifier, zone_colors

_HEIGHT_INCHES = 4
_LEGEND_ROWS = 14
_LONGEST_NAME = 40


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def png(self) -> bytes:
        self.savefig(png := BytesIO(), format="png")
        return png.getvalue()

    _repr_png_ = png


def plot_counts(
    scenario: Scenario, times_s: NDArray[Any], counts: NDArray[Any], free_inches: float = 0
) -> NotebookFigure:
    """Draw [samples, states] counts against time. A further column counts those in no state."""
    states = StateClassifier(scenario)
    # Margins are worked out here, because a layout engine would draw everything twice.
    legend_columns = math.ceil(len(states.names) / _LEGEND_ROWS)
    longest = min(max(map(len, [*states.names, NO_STATE_NAME])), _LONGEST_NAME)
    width_inches = free_inches + 7 + legend_columns * (0.8 + 0.1 * longest)
    figure = NotebookFigure(figsize=(width_inches, _HEIGHT_INCHES), dpi=120)
    axes = figure.add_axes(((free_inches + 1) / width_inches, 0.13, 6 / width_inches, 0.78))
    lines, names = [], []
    for name, color, count in zip(states.names, states.colors, counts.T, strict=False):
        if scenario.states or count.any():
            lines += axes.plot(times_s, count, color=color, linewidth=1.3)
            names.append(literal(name if len(name) <= longest else f"{name[: longest - 3]}..."))
    for count in counts.T[len(states.names) :]:
        lines += axes.plot(times_s, count, color=GREY, linewidth=1.3, linestyle=":")
        names.append(NO_STATE_NAME)
    if lines:
        title = None if scenario.states else "LED"
        axes.legend(
            lines,
            names,
            title=title,
            ncols=legend_columns,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
        )
    axes.set(xlabel="Time (s)", ylabel="Robots")
    axes.set_ylim(-0.02 * scenario.robot_count, 1.02 * scenario.robot_count)
    axes.margins(x=0)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    axes.spines[["top", "right"]].set_visible(False)
    source = f"{Path(scenario.source).name}, " if scenario.source else ""
    axes.set_title(literal(f"{source}seed {scenario.seed}"), loc="left", y=1)
    return figure


def plot_last_frame(
    scenario: Scenario, frame: Frame, times_s: NDArray[Any], counts: NDArray[Any]
) -> NotebookFigure:
    """Draw the arena in a square, and the counts to the right of it."""
    figure = plot_counts(scenario, times_s, counts, free_inches=_HEIGHT_INCHES)
    share = _HEIGHT_INCHES / figure.get_figwidth()
    axes = figure.add_axes((0.05 * share, 0.05, 0.9 * share, 0.9), aspect="equal")
    axes.fill(*scenario.arena.geometry.outline().T, color="0.95", ec=GREY, clip_on=False)
    for zone, color in zip(scenario.zones, zone_colors(scenario), strict=True):
        axes.fill(*zone.geometry.outline().T, color=color, alpha=0.25, linewidth=0)
    for obstacle in scenario.obstacles:
        axes.fill(*obstacle.geometry.outline().T, color=GREY)
    for table, (x_mm, y_mm, turned_deg) in zip(scenario.objects, frame.object_poses, strict=True):
        placed = Affine2D().rotate_deg(turned_deg).translate(x_mm, y_mm)
        outline = placed.transform(table.geometry.outline() - table.geometry.center)
        axes.fill(*outline.T, color=ORANGE)
    discs = [Circle(xy_mm, ROBOT_RADIUS_MM) for xy_mm in frame.poses[:, :2].tolist()]
    inks = [LED_INKS[led_color(*led)] for led in frame.leds.tolist()]
    axes.add_collection(PatchCollection(discs, facecolors=inks))
    x_range_mm, y_range_mm = scenario.arena.geometry.bounds.T
    axes.set(xlim=x_range_mm, ylim=y_range_mm)
    axes.set_axis_off()
    return figure


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def save_png(figure: Figure, file: Path) -> None:
    with replacing(file) as draft:
        figure.savefig(draft, format="png")
