"""Figure 3: what the well-mixed models predict for the four robot experiments."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import SubFigure

from ...support.palette import GREY, STATE_COLOURS
from ..well_mixed import (
    Model,
    cross_inhibition,
    even_split,
    ode_trajectory,
    sample_trajectories,
    stationary_distribution,
    transient_distributions,
    voter,
)
from .panel import Panel, Tables, Thin, legend_above, steps

# An hour, if the robots' update period of 30 s is the unit of time.
_DURATION = 120
_SEED = 1


def _compute(model: Model, thin: Thin) -> Tables:
    start, times = even_split(model), thin(steps(0, _DURATION, 0.25))
    marginals = [each.marginal("X") for each in transient_distributions(model, start, times)]
    cumulative = np.cumsum(marginals, axis=1)
    band = {
        "time": times,
        "X_5_percent": (cumulative < 0.05).sum(axis=1),
        "X_95_percent": (cumulative < 0.95).sum(axis=1),
        "X_ode": ode_trajectory(model, start, times).X * model.size,
    }
    return {
        "run": sample_trajectories(model, start, times, seed=_SEED).drop(columns="run"),
        "exact": pd.DataFrame(band),
        "stationary": stationary_distribution(model).marginal("X").reset_index(),
    }


def _draw(figure: SubFigure, tables: Tables) -> None:
    course, side = figure.subplots(1, 2, sharey=True, width_ratios=[4, 1])
    run, exact, stationary = tables["run"], tables["exact"], tables["stationary"]
    for state in run.columns.drop("time"):
        colour = STATE_COLOURS[state]
        course.plot(run.time, run[state], color=colour, linewidth=1, label=f"{state}, one run")
    band = exact.time, exact.X_5_percent, exact.X_95_percent
    course.fill_between(*band, color=GREY, alpha=0.15, linewidth=0, label="X, 90% of runs")
    course.plot(exact.time, exact.X_ode, "k--", linewidth=1, label="X, ODE")
    course.set(xlabel="Model time", ylabel="Agents, zealots left out", xlim=(0, _DURATION))
    course.set_ylim(0, 100)
    legend_above(course, columns=3)
    side.fill_betweenx(stationary.X, stationary.probability, color=STATE_COLOURS["X"], alpha=0.6)
    side.set(xlabel="Probability", xlim=(0, None))
    side.set_title("X, stationary", fontsize="small")


PANELS = tuple(
    Panel(
        name,
        f"{title}, {zealots} zealots among 100",
        f"{_DURATION} units of time, and seed {_SEED}. No robot data is shown.",
        partial(_compute, rule(100, zealots=zealots)),
        _draw,
    )
    for name, title, rule, zealots in (
        ("3b", "Voter model", voter, 20),
        ("3c", "Cross-inhibition", cross_inhibition, 20),
        ("3d", "Voter model", voter, 4),
        ("3e", "Cross-inhibition", cross_inhibition, 30),
    )
)
