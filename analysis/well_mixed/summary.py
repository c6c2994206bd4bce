"""Everything that `kilotwin solve` reports about a model with the options X and Y."""

import math
from typing import Any

from .arguments import non_negative
from .distribution import Distribution
from .fixed_points import fixed_points
from .master_equation import absorbing_states, stationary_distribution
from .model import Model
from .passage import PAPER_DWELL, check_threshold, default_threshold, switching_time
from .two_options import even_split


def solve(
    model: Model, *, threshold: int | None = None, dwell: float = PAPER_DWELL
) -> dict[str, Any]:
    """Return the fixed points, stationary statistics and switching time, ready for JSON.

    A switching time that has no finite value is None, and `notes` says why.

    `model` has two options. `threshold` and `dwell` are those of `switching_time`.
    """
    non_negative(dwell, "dwell")
    if threshold is not None:
        check_threshold(threshold, model)
    stationary = stationary_distribution(model, even_split(model))
    points = fixed_points(model)
    notes = _absorption_notes(model)
    if not all(point.isolated for point in points):
        notes.append("The ODE rests everywhere between the two neutral fixed points.")
    if threshold is None:
        threshold = default_threshold(stationary)
    time, probability = _switching(model, threshold, dwell, notes)
    return {
        "fixed_points": [
            {"x": point.fractions["X"], "y": point.fractions["Y"], "stability": point.stability}
            for point in points
        ],
        "stationary": _statistics(stationary),
        "switching_time": time,
        "switching_probability": probability,
        "threshold": threshold,
        "dwell": dwell,
        "notes": notes,
    }


def _statistics(stationary: Distribution) -> dict[str, float]:
    return {
        "mean_x": stationary.mean("X"),
        "mean_y": stationary.mean("Y"),
        "mean_abs_difference": stationary.mean("|X - Y|"),
        "p_x_leads": stationary.probability("X - Y > 0"),
        "p_y_leads": stationary.probability("X - Y < 0"),
    }


def _absorption_notes(model: Model) -> list[str]:
    absorbing = [f"X = {counts['X']}, Y = {counts['Y']}" for counts in absorbing_states(model)]
    if not absorbing:
        return []
    listed = " or ".join(absorbing[:3]) + " or others" * (len(absorbing) > 3)
    note = f"The chain is absorbing: the swarm stops for good at {listed}."
    if len(absorbing) > 1:
        note += " Which depends on the start; the stationary values are for an even split."
    return [note]


def _switching(
    model: Model, threshold: int, dwell: float, notes: list[str]
) -> tuple[float | None, float]:
    passage = switching_time(model, threshold=threshold, dwell=dwell)
    if math.isfinite(passage.mean_time):
        return passage.mean_time, passage.probability
    if passage.probability == 0:
        notes.append(f"From all for Y, the swarm never reaches X = {threshold}.")
    elif passage.probability < 1:
        notes.append("The swarm can be trapped before it switches, so the mean time is infinite.")
    else:
        notes.append("The swarm switches in the end, but the mean time exceeds 1e308.")
    return None, passage.probability
