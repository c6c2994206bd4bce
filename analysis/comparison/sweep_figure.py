"""The map of a sweep: where theory holds, and how much of each gap is the rule's or space's."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from ...runs.plot import NotebookFigure, literal
from ...scenarios.schema.sweep import canonical
from .contrast import Contrast
from .verdict import TOLERANCE, Finding, judge, main_of

_PANELS = {
    "total": "Spatial robots \N{MINUS SIGN} theory",
    "rule": "The part of the robots' rule",
    "space": "The part of space",
}
_MARKS = {Finding.DIFFERS: "", Finding.SLIGHT: "", Finding.MATCHES: "\n=", Finding.UNCLEAR: "\n?"}
_MOST_LABELLED_COLUMNS = 8


def sweep_map(contrasts: Sequence[Contrast], axes_of_sweep: list[list[str]]) -> Figure:
    """The sweep's first axis runs across. Any others share the rows."""
    across, *others = axes_of_sweep
    x_label, xs = _axis(contrasts, across)
    y_label, ys = _axis(contrasts, [key for axis in others for key in axis])
    columns, rows = list(dict.fromkeys(xs)), list(dict.fromkeys(ys))
    cells = [(rows.index(y), columns.index(x)) for x, y in zip(xs, ys, strict=True)]
    sizes = [abs(main_of(c.gaps[name]).value) for c in contrasts for name in _PANELS]
    limit = max(*sizes, 2 * TOLERANCE)

    figure = NotebookFigure(
        figsize=(11, min(1.8 + 0.5 * len(rows), 12)), dpi=110, layout="constrained"
    )
    panels = figure.subplots(1, len(_PANELS), sharey=True)
    for axes, (name, title) in zip(panels, _PANELS.items(), strict=True):
        image = _draw_gap(axes, dict(zip(cells, contrasts, strict=True)), name, limit)
        turn = 30 if sum(map(len, columns)) > 30 else 0
        axes.set_xticks(range(len(columns)), columns, rotation=turn)
        axes.set_xlabel(x_label)
        axes.set_title(title, loc="left", fontsize=11)
    panels[0].set_yticks(range(len(rows)), rows)
    panels[0].set_ylabel(y_label)
    figure.colorbar(image, ax=panels, label=f"Gap in {sweep_subject(contrasts)}", pad=0.015)
    key = f"Bold: a gap of over {TOLERANCE}.    =  surely within that.    ?  too few runs to tell."
    figure.supxlabel(key, fontsize=9, color="#444444")
    return figure


def _draw_gap(
    axes: Axes, cells: dict[tuple[int, int], Contrast], name: str, limit: float
) -> AxesImage:
    values = np.full(np.max(list(cells), axis=0) + 1, math.nan)
    for (row, column), contrast in cells.items():
        finding = judge(contrast.gaps[name])
        values[row, column] = value = main_of(contrast.gaps[name]).value
        if values.shape[1] <= _MOST_LABELLED_COLUMNS:
            axes.text(
                column,
                row,
                f"{value:+z.2f}{_MARKS[finding]}".replace("-", "\N{MINUS SIGN}"),
                ha="center",
                va="center",
                fontsize=9,
                color="white" if abs(value) > 0.6 * limit else "black",
                weight="bold" if finding == Finding.DIFFERS else "normal",
            )
    return axes.imshow(values, "RdBu", vmin=-limit, vmax=limit, origin="lower", aspect="auto")


def _axis(contrasts: Sequence[Contrast], keys: list[str]) -> tuple[str, list[str]]:
    """Return an axis's label, and each setting's place on it, in physical terms if those fit."""
    places = [", ".join(spell_value(c.swept[key]) for key in keys) for c in contrasts]
    scenarios = [contrast.setup.scenario for contrast in contrasts]
    physical = {
        "Update period (s)": [f"{c.setup.period_s:g}" for c in contrasts],
        "Robots per square metre": [
            f"{float(f'{1e6 * s.robot_count / s.arena.geometry.area:.3g}'):g}" for s in scenarios
        ],
    }
    for label, values in physical.items():
        pairs = set(zip(places, values, strict=True))
        if 1 < len(pairs) == len(set(places)) == len(set(values)):
            return label, values
    return literal(", ".join(keys)), [literal(place) for place in places]


def sweep_subject(contrasts: Sequence[Contrast]) -> str:
    return "agreement" if contrasts[0].setup.consensus else "a state's mean share"


def spell_value(value: Any) -> str:
    return value if isinstance(value, str) else canonical(value)
