"""Figure S2: the paper's product formulas beside the exact solution and simulation.

A product of forward over backward rates along a path gives the stationary distribution only under
detailed balance. The voter model has that; cross-inhibition does not.
"""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import SubFigure

from ...support.palette import BLUE, GREY, VERMILION
from ..well_mixed import (
    Distribution,
    Model,
    cross_inhibition,
    even_split,
    sample_occupancy,
    stationary_distribution,
    voter,
)
from ..well_mixed.arguments import Floats
from ..well_mixed.chain import Chain, build_chain
from .panel import DIFFERENCE_AXIS, SIZE, Panel, Tables, Thin, legend_above

_RUNS, _DURATION, _BURN_IN = 1000, 1000, 200
_STYLES = {
    "exact": ("exact", "-", "black"),
    "printed": ("printed formula", "--", VERMILION),
    "scripts": ("authors' scripts", "-.", BLUE),
}


def _log_products(chain: Chain, last: int) -> Floats:
    """Multiply along the path that raises one option's count first and that of column `last` last.

    In the voter model there is only one path.
    """
    counts = chain.counts
    previous = counts.copy()
    raised = np.where(counts[:, last] > 0, last, 1 - last) if counts.shape[1] == 3 else 0
    previous[np.arange(len(counts)), raised] -= 1
    previous[:, -1] += 1
    row_of = {tuple(row): index for index, row in enumerate(counts.tolist())}
    rows = np.arange(1, len(counts))
    parents = np.array([row_of[tuple(row)] for row in previous[1:].tolist()])
    ratios = np.log(chain.rates[parents, rows] / chain.rates[rows, parents])
    logs = np.zeros(len(counts))
    for row, parent, ratio in zip(rows, parents, ratios, strict=True):
        logs[row] = logs[parent] + ratio
    return logs


def product_formulas(model: Model) -> dict[str, Distribution]:
    """Return the printed product, and the geometric mean of both paths that the scripts take."""
    chain = build_chain(model)
    logs = {"printed": _log_products(chain, last=1)}
    if "U" in model.states:
        logs["scripts"] = (logs["printed"] + _log_products(chain, last=0)) / 2
    weights = {name: np.exp(log - log.max()) for name, log in logs.items()}
    return {
        name: Distribution(model, chain.counts, weight / weight.sum())
        for name, weight in weights.items()
    }


def _compute(model: Model, thin: Thin) -> Tables:
    exact = stationary_distribution(model)
    methods = {"exact": exact, **product_formulas(model)}
    runs = len(thin(range(_RUNS)))
    sample = sample_occupancy(
        model, even_split(model), "X - Y", duration=_DURATION, burn_in=_BURN_IN, runs=runs
    )
    table = pd.DataFrame({name: each.marginal("X - Y") for name, each in methods.items()})
    table[["ssa", "ssa_low", "ssa_high"]] = sample.table
    table.insert(0, "lead", np.asarray(table.index) / model.size)
    errors = [
        {
            "method": name,
            "total_variation": np.abs(each.probabilities - exact.probabilities).sum() / 2,
            "p_x_leads": each.probability("X - Y > 0"),
            "mean_abs_difference": each.mean("|X - Y|"),
        }
        for name, each in methods.items()
    ]
    return {"stationary": table[table.exact > 0], "errors": pd.DataFrame(errors)}


def _draw(figure: SubFigure, tables: Tables) -> None:
    axes, table = figure.subplots(), tables["stationary"]
    for column, (label, line, colour) in _STYLES.items():
        if column in table:
            axes.plot(table.lead, table[column], line, color=colour, label=label)
    shown = table.iloc[::2]
    errors = shown.ssa - shown.ssa_low, shown.ssa_high - shown.ssa
    axes.errorbar(
        shown.lead, shown.ssa, errors, fmt="o", ms=3, color=GREY, label="SSA, 95%", zorder=1
    )
    axes.set(xlabel=DIFFERENCE_AXIS, ylabel="Probability", ylim=(0, None))
    legend_above(axes, columns=4)


PANELS = tuple(
    Panel(
        name,
        f"{title}, {zealots} zealots among {SIZE}",
        f"all settings. SSA: {_RUNS} runs of {_DURATION} units of time from an even split.",
        partial(_compute, rule(SIZE, zealots=zealots)),
        _draw,
    )
    for name, title, rule, zealots in (
        ("S2a", "Voter model", voter, 40),
        ("S2b", "Cross-inhibition", cross_inhibition, 40),
        ("S2c", "Cross-inhibition", cross_inhibition, 70),
        ("S2d", "Cross-inhibition", cross_inhibition, 100),
    )
)
