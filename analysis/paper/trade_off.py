"""Figure 5: what the stability of cross-inhibition costs when one option is better."""

from collections.abc import Callable
from functools import partial
from itertools import product

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from ...support.palette import GREY, SERIES_COLOURS
from ..well_mixed import (
    Model,
    bifurcation_points,
    cross_inhibition,
    fixed_points,
    sample_passages,
    stationary_distribution,
    switching_time,
    voter,
)
from ..well_mixed.passage import PAPER_DWELL, default_threshold
from .panel import SIZE, ZEALOT_AXIS, Panel, Tables, Thin, legend_above, steps

_RULES: dict[str, Callable[..., Model]] = {"cross-inhibition": cross_inhibition, "voter": voter}
_LINES = {"cross-inhibition": "-", "voter": "--"}
_SUPPORT_AXIS = "Support for the better option, x + z"
_QUALITY_AXIS = "Quality ratio, q"
_PAPER_CAP = 1e6
# Simulation checks the exact times at these shares of zealots, wherever it takes only moments.
_SIMULATED_SHARES = steps(0.14, 0.86, 0.12)
_LONGEST_SIMULATED = 5000


def _switching_row(seed: int, rule: str, quality: float, share: float) -> dict[str, object]:
    model = _RULES[rule](SIZE, zealots=round(share * SIZE), qx=quality)
    threshold = default_threshold(stationary_distribution(model))
    time = switching_time(model, threshold=threshold).mean_time
    row: dict[str, object] = {"model": rule, "q": quality, "zealot_share": share}
    row |= {"threshold": threshold, "switching_time": time}
    if share in _SIMULATED_SHARES and time < _LONGEST_SIMULATED:
        start, target = {"Y": model.flexible}, f"X >= {threshold}"
        sample = sample_passages(model, start, target, dwell=PAPER_DWELL, seed=seed)
        row |= {"ssa_mean": sample.mean_time, "ssa_censored": sample.censored.sum()}
        row |= {"ssa_low": sample.interval[0], "ssa_high": sample.interval[1]}
    return row


def _switching_times(thin: Thin) -> Tables:
    settings = product(_RULES, thin((1.05, 1.1, 1.5)), thin(steps(0.02, 0.98, 0.02)))
    rows = [_switching_row(seed, *setting) for seed, setting in enumerate(settings)]
    return {"switching": pd.DataFrame(rows)}


def _draw_both_rules(axes: Axes, table: pd.DataFrame, column: str) -> None:
    """Draw a colour for each quality and a line style for each rule."""
    for (quality, rows), colour in zip(table.groupby("q"), SERIES_COLOURS, strict=False):
        axes.plot([], [], "s", color=colour, label=f"q = {quality}")
        for rule, line in _LINES.items():
            curve = rows[rows.model == rule]
            axes.plot(curve.zealot_share, curve[column], line, color=colour)
    for rule, line in _LINES.items():
        axes.plot([], [], line, color="black", label=rule)
    axes.set(xlabel=ZEALOT_AXIS, xlim=(0, 1))


def _draw_switching_times(figure: SubFigure, tables: Tables) -> None:
    axes, table = figure.subplots(), tables["switching"]
    _draw_both_rules(axes, table, "switching_time")
    sampled = table.dropna()
    errors = sampled.ssa_mean - sampled.ssa_low, sampled.ssa_high - sampled.ssa_mean
    label = "SSA, 500 runs, 95%"
    axes.errorbar(sampled.zealot_share, sampled.ssa_mean, errors, fmt="k.", ms=4, label=label)
    axes.axhline(_PAPER_CAP, color=GREY, linestyle=":", label="the paper's time limit")
    axes.set(ylabel="Mean switching time", yscale="log", ylim=(1, 1e8))
    legend_above(axes, columns=3)


def _support(rule: str, quality: float, share: float) -> float:
    """Return x + z at the stable point that favours X the most."""
    points = fixed_points(_RULES[rule](SIZE, zealots=share * SIZE, qx=quality))
    return points[-1].fractions["X"] + share / 2


def _with_zealots(quality: float, share: float) -> Model:
    return cross_inhibition(SIZE, zealots=share * SIZE, qx=quality)


def _folds(thin: Thin) -> Tables:
    qualities = thin([1, 1.01, 1.025, 1.05, *steps(1.1, 4.3, 0.1)])
    folds = [
        {"q": quality, "zealot_share": found.parameter, "kind": found.kind}
        for quality in qualities
        for found in bifurcation_points(partial(_with_zealots, quality), 0.005, 0.45, intervals=1)
    ]
    support = [
        {"z": z, "q": quality, "support": _support("cross-inhibition", quality, 2 * z)}
        for z, quality in product((0, 0.1, 0.15, 0.2, 0.25), qualities)
    ]
    return {"fold": pd.DataFrame(folds), "inset": pd.DataFrame(support)}


def _draw_folds(figure: SubFigure, tables: Tables) -> None:
    axes, fold = figure.subplots(), tables["fold"]
    axes.plot(fold.q, fold.zealot_share, color="black", label="fold")
    axes.fill_between(fold.q, fold.zealot_share, color=GREY, alpha=0.2, label="two stable points")
    axes.set(xlabel=_QUALITY_AXIS, ylabel=ZEALOT_AXIS, xlim=(1, 4.3), ylim=(0, 0.42))
    legend_above(axes, columns=2)
    inset = axes.inset_axes((0.45, 0.4, 0.52, 0.56))
    for (z, curve), colour in zip(tables["inset"].groupby("z"), SERIES_COLOURS, strict=False):
        inset.plot(curve.q, curve.support, color=colour, label=f"z = {z}")
    inset.set(xlabel="q", ylabel="x + z", xlim=(1, 4.3), ylim=(0.35, 1.03))
    inset.legend(fontsize="x-small", frameon=False, ncols=2, loc="lower right")


def _supports(thin: Thin) -> Tables:
    settings = product(_RULES, (1.1, 1.4, 1.7, 2), thin(steps(0, 0.99, 0.01)))
    rows = [(*setting, _support(*setting)) for setting in settings]
    return {"support": pd.DataFrame(rows, columns=["model", "q", "zealot_share", "support"])}


def _draw_supports(figure: SubFigure, tables: Tables) -> None:
    axes = figure.subplots()
    _draw_both_rules(axes, tables["support"], "support")
    axes.set_ylabel(_SUPPORT_AXIS)
    legend_above(axes, columns=3)


PANELS = (
    Panel(
        "5a",
        "Time to switch to the better option",
        "the values of q and 2z. Longer times than the axis shows are in the data.",
        _switching_times,
        _draw_switching_times,
    ),
    Panel(
        "5b",
        "Where cross-inhibition can keep the worse option",
        "the range of q, and the inset's values of z.",
        _folds,
        _draw_folds,
    ),
    Panel("5c", "Size of the stable majority", "the values of q.", _supports, _draw_supports),
)
