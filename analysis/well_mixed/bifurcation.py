"""How the fixed points change with a parameter."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from .arguments import Floats, whole
from .fixed_points import FixedPoint, fixed_points
from .model import Model
from .ode import VectorField

if TYPE_CHECKING:
    import pandas as pd

Family = Callable[[float], Model]

_BISECTIONS = 8


@dataclass(frozen=True)
class Bifurcation:
    """Where fixed points meet. `kind` is "fold", "pitchfork" or "transcritical".

    It lies at that value of the `parameter`, with these `fractions` of the swarm in each state.
    """

    kind: str
    parameter: float
    fractions: dict[str, float]


def bifurcation_diagram(family: Family, values: Iterable[float]) -> "pd.DataFrame":
    """Tabulate the fixed points of `family(value)` for each value.

    The columns are `parameter`, a fraction for each state, `stability`, and `branch`, which
    numbers the curves of unchanging stability so that each can be drawn as a line.

    `family` makes a `Model` from a number, and `values` are the numbers to try.
    """
    import pandas as pd

    rows = []
    ends: dict[int, FixedPoint] = {}
    branches = 0
    for value in values:
        points = fixed_points(family(value))
        continued = _continue_branches(ends, points)
        ends = {}
        for place, point in enumerate(points):
            branch = continued.get(place, branches)
            branches += branch == branches
            ends[branch] = point
            described = {"stability": point.stability, "branch": branch}
            rows.append({"parameter": value, **point.fractions, **described})
    return pd.DataFrame(rows)


def bifurcation_points(
    family: Family, low: float, high: float, *, intervals: int = 20
) -> list[Bifurcation]:
    """Locate the folds and branchings of `family(parameter)` between `low` and `high`.

    The range is scanned in `intervals`. Two that undo each other within one interval are missed.

    `family` makes a `Model` from a number.
    """
    if not -np.inf < low < high < np.inf:
        raise InputError(f"{low} to {high} is not a rising range", key="low, high")
    grid = np.linspace(low, high, whole(intervals, "intervals", least=1) + 1)
    scan = [(value, fixed_points(family(value))) for value in grid.tolist()]
    # A value that happens to lie on a bifurcation belongs to neither side.
    scan = [each for each in scan if "neutral" not in _pattern(each[1])]
    found: list[Bifurcation] = []
    for before, after in pairwise(scan):
        for bracket in _changes(family, before, after, _BISECTIONS):
            found += _locate(family, *bracket, limits=(low, high))
    return found


_Sample = tuple[float, list[FixedPoint]]


def _position(point: FixedPoint) -> Floats:
    return np.array(list(point.fractions.values()))


def _continue_branches(ends: dict[int, FixedPoint], points: list[FixedPoint]) -> dict[int, int]:
    """Give each point the branch that ended nearest to it, if that has the same stability."""
    from scipy.optimize import linear_sum_assignment

    if not ends or not points:
        return {}
    distances = [
        [np.linalg.norm(_position(point) - _position(end)) ** 2 for end in ends.values()]
        for point in points
    ]
    branches = list(ends)
    pairs = zip(*linear_sum_assignment(distances), strict=True)
    return {
        int(place): branches[end]
        for place, end in pairs
        if points[place].stability == ends[branches[end]].stability
    }


def _pattern(points: list[FixedPoint]) -> list[str]:
    return sorted(point.stability for point in points)


def _changes(
    family: Family, before: _Sample, after: _Sample, bisections: int
) -> list[tuple[_Sample, _Sample]]:
    """Narrow down where the number or stability of the fixed points changes."""
    if _pattern(before[1]) == _pattern(after[1]):
        return []
    if bisections == 0:
        return [(before, after)]
    # Off centre, so as not to land on a bifurcation at a round number.
    value = before[0] + (after[0] - before[0]) * np.e / 5.5
    middle = value, fixed_points(family(value))
    return [
        *_changes(family, before, middle, bisections - 1),
        *_changes(family, middle, after, bisections - 1),
    ]


def _locate(
    family: Family, before: _Sample, after: _Sample, limits: tuple[float, float]
) -> list[Bifurcation]:
    """Solve for the bifurcation in a narrow bracket. A point that just leaves the range is none."""
    width = after[0] - before[0]

    def field_at(parameter: float) -> VectorField:
        return VectorField(family(float(np.clip(parameter, *limits))))

    value, points = max(before, after, key=lambda sample: len(sample[1]))
    flattest = min(points, key=lambda point: np.abs(point.eigenvalues).min())
    guess = np.append(_position(flattest)[:-1], value)
    branching = "pitchfork" if abs(len(before[1]) - len(after[1])) == 2 else "transcritical"
    for kind, solution in (
        (branching, _solve_branching(field_at, guess, step=width / 2)),
        ("fold", _solve_fold(field_at, guess)),
    ):
        if solution is None or not limits[0] + 1e-9 * width < solution[-1] < limits[1]:
            continue
        fractions = field_at(solution[-1]).fractions(solution[:-1])
        if abs(solution[-1] - value) <= 1.5 * width and fractions.min() > -1e-9:
            by_state = dict(zip(flattest.fractions, fractions.clip(min=0).tolist(), strict=True))
            return [Bifurcation(kind, float(solution[-1]), by_state)]
    return []


def _root(equations: Callable[[Floats], Floats], guess: Floats) -> Floats | None:
    from scipy.optimize import root

    solution = root(equations, guess, tol=1e-14)
    return solution.x if np.abs(solution.fun).max() < 1e-10 else None


def _solve_fold(field_at: Callable[[float], VectorField], guess: Floats) -> Floats | None:
    """Find the point and parameter at which both the drift and the determinant vanish."""

    def equations(unknowns: Floats) -> Floats:
        point, field = unknowns[:-1], field_at(unknowns[-1])
        determinant = np.linalg.det(field.jacobian(point) / field.scale)
        return np.append(field.drift(point) / field.scale, determinant)

    return _root(equations, guess)


def _solve_branching(
    field_at: Callable[[float], VectorField], guess: Floats, step: float
) -> Floats | None:
    """Find where branches cross, at which the equations of a fold are singular.

    There the parameter does not move the drift along the Jacobian's left null vector. An extra
    unknown, a push along that vector, makes the system square; at a true crossing it is zero.
    """
    size = len(guess)

    def equations(unknowns: Floats) -> Floats:
        point, parameter = unknowns[: size - 1], unknowns[size - 1]
        null, push = unknowns[size:-1], unknowns[-1]
        field = field_at(parameter)
        moved = field_at(parameter + step).drift(point) - field_at(parameter - step).drift(point)
        return np.hstack(
            [
                field.drift(point) / field.scale + push * null,
                null @ field.jacobian(point) / field.scale,
                null @ moved / (np.linalg.norm(moved) + 1e-4 * field.scale),
                null @ null - 1,
            ]
        )

    null = np.linalg.svd(field_at(guess[-1]).jacobian(guess[:-1]))[0][:, -1]
    solution = _root(equations, np.hstack([guess, null, 0]))
    return solution[:size] if solution is not None and abs(solution[-1]) < 1e-11 else None
