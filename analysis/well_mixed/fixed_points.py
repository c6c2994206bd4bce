"""Find every fixed point of the ODE.

Boxes in which some state can only grow or only shrink are ruled out, and the rest are halved.
Every fixed point lies in a box that survives, and Newton's method starts from each of those.
"""

from dataclasses import dataclass

import numpy as np

from .arguments import Floats
from .model import Model
from .ode import VectorField

_MAX_BOXES = 1000
_HALVINGS = 20
# Relative to the fastest reaction: a drift that is rounding error, and an eigenvalue that is zero.
_ZERO_DRIFT = 2e-15
_ZERO_EIGENVALUE = 1e-10
# Rounding smears a triple root over the cube root of the machine's precision.
_SMEAR = 1e-4


@dataclass(frozen=True)
class FixedPoint:
    """Fractions of the whole swarm at which the ODE rests, and the eigenvalues there.

    `stability` is "stable", "unstable", "saddle", or "neutral" if an eigenvalue's real part is
    zero. A point that is not `isolated` is one end of a continuum of fixed points.

    `fractions` go by the names of the states, and `eigenvalues` are those of the Jacobian.
    """

    fractions: dict[str, float]
    stability: str
    eigenvalues: tuple[complex, ...]
    isolated: bool = True


def fixed_points(model: Model) -> list[FixedPoint]:
    """Return a `model`'s fixed points with no negative fraction, ordered by the first state's."""
    field = VectorField(model)
    roots = _newton(field, np.vstack([_corners(field), _surviving_boxes(field)]))
    roots = roots[field.fractions(roots).min(axis=1) > -1e-12]
    found = [(root, True) for root in _distinct(field, roots)]
    singular = np.array([root for root, _ in found if _is_singular(field, root)])
    # By Bezout's theorem, polynomials cannot have more isolated roots than this.
    if len(singular) > field.table.factor.shape[1] ** field.dimension:
        ends = singular[np.lexsort(singular.T[::-1])[[0, -1]]]
        found = [each for each in found if not _is_singular(field, each[0])]
        found += [(end, False) for end in ends]
    found.sort(key=lambda each: tuple(each[0].round(9)))
    return [_describe(model, field, root, isolated) for root, isolated in found]


def _corners(field: VectorField) -> Floats:
    return field.total * np.eye(field.dimension + 1, field.dimension)


def _surviving_boxes(field: VectorField) -> Floats:
    """Return the centres of small boxes that together hold every fixed point."""
    gain, loss = field.change.clip(min=0), (-field.change).clip(min=0)
    low, width = np.zeros((1, field.dimension)), np.full(field.dimension, field.total)
    for halving in range(_HALVINGS * field.dimension):
        axis = halving % field.dimension
        width[axis] /= 2
        low = np.vstack([low, low + width * np.eye(field.dimension)[axis]])
        least, most = field.fractions(low), field.fractions(low + width)
        least[:, -1], most[:, -1] = most[:, -1].clip(min=0), least[:, -1].copy()
        # Rates grow with every fraction, so a box's extremes bound them.
        slowest, fastest = field.table.rates(least), field.table.rates(most.clip(min=0))
        slack = _ZERO_DRIFT * field.scale
        can_rest = (slowest @ gain <= fastest @ loss + slack) & (
            slowest @ loss <= fastest @ gain + slack
        )
        low = low[can_rest.all(axis=1) & (most[:, -1] > -1e-12)]
        if len(low) > _MAX_BOXES:
            break
    return np.asarray(low + width / 2)


def _newton(field: VectorField, points: Floats) -> Floats:
    """Return the roots to which the points converge, the most exact first."""
    moving = np.arange(len(points))
    for _ in range(80):
        jacobians = field.jacobian(points[moving]) / field.scale
        drifts = field.drift(points[moving])[..., None] / field.scale
        regular = np.abs(np.linalg.det(jacobians)) > 1e-13
        steps = np.empty_like(drifts)
        steps[regular] = np.linalg.solve(jacobians[regular], drifts[regular])
        if not regular.all():
            steps[~regular] = np.linalg.pinv(jacobians[~regular], rtol=1e-13) @ drifts[~regular]
        points[moving] -= steps[..., 0]
        unsettled = np.abs(drifts).max(axis=(1, 2)) > _ZERO_DRIFT / 20
        moving = moving[unsettled & (np.abs(points[moving]).max(axis=1) < 10)]
        if not len(moving):
            break
    residuals = np.abs(field.drift(points)).max(axis=1) / field.scale
    order = np.argsort(residuals, kind="stable")
    return np.asarray(points[order[residuals[order] <= _ZERO_DRIFT]])


def _distinct(field: VectorField, roots: Floats) -> list[Floats]:
    """Merge the roots that rounding cannot tell apart: the flatter the drift, the wider."""
    flatness = np.linalg.svd(field.jacobian(roots) / field.scale, compute_uv=False)[:, -1]
    blur = np.minimum(20 * _ZERO_DRIFT / flatness.clip(min=_ZERO_DRIFT), _SMEAR)
    distinct = []
    while len(roots):
        same = np.abs(roots - roots[0]).max(axis=1) <= blur + blur[0]
        distinct.append(roots[same][flatness[same].argmin() if blur[0] > 1e-8 else 0])
        roots, blur, flatness = roots[~same], blur[~same], flatness[~same]
    return distinct


def _is_singular(field: VectorField, root: Floats) -> bool:
    eigenvalues = np.linalg.eigvals(field.jacobian(root))
    return bool(np.abs(eigenvalues).min() < _ZERO_EIGENVALUE * field.scale)


def _describe(model: Model, field: VectorField, root: Floats, isolated: bool) -> FixedPoint:
    eigenvalues = np.sort(np.linalg.eigvals(field.jacobian(root)))
    growth = eigenvalues.real / field.scale
    if np.abs(growth).min() < _ZERO_EIGENVALUE:
        stability = "neutral"
    else:
        stability = "stable" if growth.max() < 0 else "unstable" if growth.min() > 0 else "saddle"
    fractions = field.fractions(root)
    fractions[fractions < 1e-15] = 0
    by_state = dict(zip(model.states, fractions.tolist(), strict=True))
    return FixedPoint(by_state, stability, tuple(eigenvalues.tolist()), isolated)
