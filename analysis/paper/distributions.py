"""Figures 1, 2, 4 and S1: the stationary distribution of X - Y as a parameter changes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm
from matplotlib.figure import SubFigure

from ...support.palette import SERIES_COLOURS, VERMILION
from ..well_mixed import (
    Model,
    bifurcation_diagram,
    bifurcation_points,
    cross_inhibition,
    stationary_distribution,
    voter,
)
from .panel import (
    DENSITY_AXIS,
    DIFFERENCE_AXIS,
    SIGMA,
    SIZE,
    ZEALOT_AXIS,
    Panel,
    Tables,
    Thin,
    lead_table,
    legend_above,
    stack,
    steps,
)

_DENSITY_RANGE = 0.01, 30


@dataclass(frozen=True)
class Sweep:
    """Models along one parameter, which has a `column` in tables and a `symbol` in legends."""

    column: str
    symbol: str
    label: str
    model: Callable[[float], Model]
    values: Sequence[float]

    def at(self, *values: float) -> "Sweep":
        return replace(self, values=values)

    def distributions(self, thin: Thin) -> pd.DataFrame:
        solved = {value: stationary_distribution(self.model(value)) for value in thin(self.values)}
        return stack({value: lead_table(each) for value, each in solved.items()}, self.column)

    def branches(self, thin: Thin) -> pd.DataFrame:
        """Tabulate the fixed points, more densely where branches turn sharply to meet."""
        values = set(thin(self.values))
        step = self.values[-1] - self.values[-2]
        for found in bifurcation_points(self.model, min(values), max(values), intervals=1):
            offsets = step * np.geomspace(1e-4, 0.5, 6)
            values.update(thin([*(found.parameter - offsets), found.parameter + offsets[0]]))
        table = bifurcation_diagram(self.model, sorted(values))
        # Under type 2 noise the ODE also rests with everyone undecided, where no swarm can get.
        table = table[table.X + table.Y > 0]
        return table.rename(columns={"parameter": self.column}).assign(lead=table.X - table.Y)


def _over_zealots(rule: Callable[..., Model], quality: float, size: int = SIZE) -> Sweep:
    def model(share: float) -> Model:
        return rule(size, zealots=round(share * size, 9), qx=quality)

    return Sweep("zealot_share", "2z", ZEALOT_AXIS, model, steps(0.01, 0.99, 0.01))


def _over_noise(rule: Callable[..., Model], kind: str, values: Sequence[float]) -> Sweep:
    return Sweep(
        "noise", SIGMA, f"Noise, {SIGMA}", lambda noise: rule(SIZE, **{kind: noise}), values
    )


def _over_size(model: Callable[[int], Model], values: Sequence[float]) -> Sweep:
    return Sweep("size", "S", "Swarm size, S", lambda size: model(int(size)), values)


def _heatmap(name: str, title: str, chosen: str, sweep: Sweep, inset: Sweep | None = None) -> Panel:
    def compute(thin: Thin) -> Tables:
        tables = {"stationary": sweep.distributions(thin), "ode": sweep.branches(thin)}
        return tables | ({"inset": inset.distributions(list)} if inset else {})

    def draw(figure: SubFigure, tables: Tables) -> None:
        widths = [3, 1] if inset else [1]
        row = figure.subplots(1, len(widths), sharey=True, width_ratios=widths, squeeze=False)[0]
        mesh = _draw_heat(row[0], sweep, tables["stationary"])
        _draw_branches(row[0], sweep, tables["ode"])
        if inset:
            _draw_inset(row[1], inset, tables["inset"])
        figure.colorbar(mesh, ax=row[-1], label=DENSITY_AXIS, extend="both", aspect=30)

    return Panel(name, title, chosen, compute, draw)


def _curves(name: str, title: str, chosen: str, sweep: Sweep) -> Panel:
    def draw(figure: SubFigure, tables: Tables) -> None:
        axes = figure.subplots()
        curves = tables["stationary"].groupby(sweep.column)
        for (value, curve), colour in zip(curves, SERIES_COLOURS, strict=False):
            axes.plot(curve.lead, curve.density, color=colour, label=f"{sweep.symbol} = {value}")
        axes.set(xlabel=DIFFERENCE_AXIS, ylabel=DENSITY_AXIS, xlim=(-1.02, 1.02))
        if sweep.column == "noise":
            axes.set(yscale="log", ylim=(0.01, 60))
        legend_above(axes, columns=5)

    return Panel(name, title, chosen, lambda thin: {"stationary": sweep.distributions(thin)}, draw)


def _draw_heat(axes: Axes, sweep: Sweep, table: pd.DataFrame) -> QuadMesh:
    values = table[sweep.column].unique()
    edges = _edges(values)
    norm = LogNorm(*_DENSITY_RANGE)
    # Column by column, since each has its own grid of leads.
    for place, value in enumerate(values):
        column = table[table[sweep.column] == value]
        mesh = axes.pcolormesh(
            edges[place : place + 2],
            _edges(column.lead.to_numpy()),
            column[["density"]].to_numpy().clip(min=norm.vmin),
            norm=norm,
            cmap="Blues",
            rasterized=True,
        )
    axes.set_facecolor(mesh.cmap(0.0))
    axes.set_rasterization_zorder(1.5)
    axes.set(xlabel=sweep.label, ylabel=DIFFERENCE_AXIS, ylim=(-1.02, 1.02))
    return mesh


def _edges(centres: np.ndarray) -> np.ndarray:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.hstack([2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]])


def _draw_branches(axes: Axes, sweep: Sweep, table: pd.DataFrame) -> None:
    for _, line in table[table.stability != "neutral"].groupby("branch"):
        stable = line.stability.iloc[0] == "stable"
        axes.plot(
            line[sweep.column],
            line.lead,
            "-" if stable else "--",
            color=VERMILION,
            linewidth=1.2,
            label="ODE, stable" if stable else "ODE, saddle",
        )
    legend_above(axes, columns=2)


def _draw_inset(axes: Axes, sweep: Sweep, table: pd.DataFrame) -> None:
    for (value, curve), colour in zip(table.groupby(sweep.column), SERIES_COLOURS, strict=False):
        axes.plot(curve.density, curve.lead, color=colour, label=f"{sweep.symbol} = {value}")
    axes.set(xlabel="Density", xlim=(0, 1.25 * table.density.max()))
    if len(sweep.values) == 1:
        axes.set_title(f"{sweep.symbol} = {sweep.values[0]}", fontsize="small")
    else:
        axes.set_title(f"S = {sweep.model(sweep.values[0]).size}", fontsize="small")
        axes.legend(loc="lower right", fontsize="x-small", frameon=False, handlelength=1)


def _figure_1() -> list[Panel]:
    chosen = "1 to 99 zealots for each option."
    return [
        _heatmap("1e", "Voter model with zealots", chosen, _over_zealots(voter, 1)),
        _heatmap("1f", "Cross-inhibition with zealots", chosen, _over_zealots(cross_inhibition, 1)),
    ]


def _figure_2() -> list[Panel]:
    noisy = _over_noise(voter, "noise", [0.001, *steps(0.005, 0.5, 0.005)])
    sized = _over_size(partial(voter, noise=0.005), steps(50, 400, 10))
    type_1 = _over_noise(cross_inhibition, "noise_1", steps(0.01, 0.49, 0.005))
    type_2 = _over_noise(cross_inhibition, "noise_2", steps(0.01, 0.49, 0.005))
    levels, sizes = f"the values of {SIGMA}.", "the sizes."
    by_noise, by_size = "Voter model with noise", f"Voter model with {SIGMA} = 0.005"
    first, second = (f"Cross-inhibition with noise of type {kind}" for kind in (1, 2))
    return [
        _heatmap("2a", by_noise, levels, noisy, inset=noisy.at(0.005)),
        _curves("2b", by_noise, levels, noisy.at(0.001, 0.005, 0.05, 0.1, 0.2)),
        _heatmap("2c", by_size, sizes, sized),
        _curves("2d", by_size, sizes, sized.at(50, 100, 200, 400)),
        _heatmap("2e", first, levels, type_1, inset=type_1.at(0.05)),
        _curves("2f", first, levels, type_1.at(0.05, 0.15, 0.25, 0.33, 0.45)),
        _heatmap("2g", second, levels, type_2, inset=type_2.at(0.05)),
        _curves("2h", second, levels, type_2.at(0.05, 0.1, 0.15, 0.2, 0.3)),
    ]


def _figure_4() -> list[Panel]:
    chosen = "1 to 99 zealots for each option"
    panels = [
        _heatmap(name, f"Weighted voter model, q = {q}", f"{chosen}.", _over_zealots(voter, q))
        for name, q in (("4a", 1.05), ("4b", 2))
    ]
    for name, q in (("4c", 1.05), ("4d", 2)):
        sweep = _over_zealots(cross_inhibition, q)
        inset = _over_zealots(cross_inhibition, q, size=100).at(0.1, 0.2, 0.5, 0.9)
        title = f"Cross-inhibition, q = {q}"
        panels.append(_heatmap(name, title, f"{chosen}; the inset's settings.", sweep, inset))
    return panels


def _figure_s1() -> list[Panel]:
    return [
        _heatmap(
            name,
            f"Cross-inhibition with noise of type {kind}, {SIGMA} = 0.05",
            f"{SIGMA} and the sizes.",
            _over_size(model, steps(10, 200, 10)),
        )
        for name, kind, model in (
            ("S1a", 1, partial(cross_inhibition, noise_1=0.05)),
            ("S1b", 2, partial(cross_inhibition, noise_2=0.05)),
        )
    ]


PANELS = (*_figure_1(), *_figure_2(), *_figure_4(), *_figure_s1())
