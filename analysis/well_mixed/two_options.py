"""The weighted voter model and cross-inhibition: options X and Y, and the undecided U."""

from collections.abc import Sequence

from ...errors import InputError
from .arguments import non_negative, rate
from .model import Model, Reaction


def voter(
    size: int,
    *,
    zealots: float | Sequence[float] = 0,
    qx: float = 1,
    qy: float = 1,
    noise: float = 0,
) -> Model:
    """Agents copy whom they hear, and change sides unprompted at the rate `noise`.

    `zealots` is a total, half for each option, or a pair (for X, for Y).

    `size` counts all agents. `qx` and `qy` are the options' qualities, which scale how often each
    is heard.
    """
    _check_rates(qx=qx, qy=qy, noise=noise)
    reactions = [
        Reaction("Y + X -> X + X", qx),
        Reaction("X + Y -> Y + Y", qy),
        Reaction("Y -> X", noise),
        Reaction("X -> Y", noise),
    ]
    return Model(reactions, size, _by_option(zealots), states=("X", "Y"))


def cross_inhibition(
    size: int,
    *,
    zealots: float | Sequence[float] = 0,
    qx: float = 1,
    qy: float = 1,
    noise_1: float = 0,
    noise_2: float = 0,
) -> Model:
    """Agents that hear the other option become undecided, and the undecided copy whom they hear.

    `zealots` is a total, half for each option, or a pair (for X, for Y). Noise of type 1 moves
    agents between an option and being undecided; type 2 moves them straight to the other option.

    `size` counts all agents. `qx` and `qy` are the options' qualities, which scale how often each
    is heard. `noise_1` and `noise_2` are the rates of the two types of noise.
    """
    _check_rates(qx=qx, qy=qy, noise_1=noise_1, noise_2=noise_2)
    reactions = [
        Reaction("U + X -> X + X", qx),
        Reaction("U + Y -> Y + Y", qy),
        Reaction("Y + X -> U + X", qx),
        Reaction("X + Y -> U + Y", qy),
        *(Reaction(equation, noise_1) for equation in ("U -> X", "U -> Y", "X -> U", "Y -> U")),
        *(Reaction(equation, noise_2) for equation in ("Y -> X", "X -> Y")),
    ]
    return Model(reactions, size, _by_option(zealots), states=("X", "Y", "U"))


def even_split(model: Model) -> dict[str, int]:
    """Return the start with half of a `model`'s flexible agents for each option.

    An odd one is for X.
    """
    return {"X": (model.flexible + 1) // 2, "Y": model.flexible // 2}


def _check_rates(**rates: float) -> None:
    for key, value in rates.items():
        rate(value, key)


def _by_option(zealots: float | Sequence[float]) -> dict[str, float]:
    if not isinstance(zealots, Sequence):
        return dict.fromkeys("XY", non_negative(zealots, "zealots") / 2)
    if len(zealots) != 2:
        raise InputError(f"{zealots} is neither a total nor a pair (for X, for Y)", key="zealots")
    return {"X": zealots[0], "Y": zealots[1]}
