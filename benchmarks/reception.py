"""Compare simulated message reception with three set-ups that were measured on real Kilobots.

The real figures are derived from the counts in src/validation/kilobots/results of
ilpincy/argos3-kilobot: 25 still robots, 50 mm apart on a square grid, sending for 157 s.

    python benchmarks/reception.py
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kilotwin.simulator.simulation import Simulation

SIDE, SPACING_MM, DURATION_S = 5, 50, 157.3
WORKING_SHARE = 0.5  # a link works if it carries more than this share of the sender's messages


class Figures(NamedTuple):
    working_links: float | None  # of all ordered pairs that start at a sender
    received: float  # of the messages on working links
    received_at_one_step: float | None
    received_at_two_steps: float | None
    one_way_pairs: float | None  # of all pairs of senders
    sent: float  # per sender


class SetUp(NamedTuple):
    range_mm: float  # was not recorded, so it is chosen to give the real share of working links
    sender_stride: int
    real: Figures


SET_UPS = {
    "nearly all in range": SetUp(208, 1, Figures(0.875, 0.954, 0.971, 0.960, 0.054, 298.3)),
    "hidden senders": SetUp(146, 1, Figures(0.571, 0.918, 0.956, 0.919, 0.051, 298.6)),
    # The runs dist000 to dist002, whose layout is unknown: here the grid, at the default range.
    "one in five sends": SetUp(100, 5, Figures(None, 0.998, None, None, None, 300.9)),
}


def count_messages(
    set_up: SetUp, seed: int, infrared: dict[str, Any]
) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
    """Return the share that arrived, by sender and receiver, and how many each robot sent."""
    robots = {
        "count": SIDE**2,
        "firmware": Path(__file__).with_suffix(".c"),
        "placement": "grid",
        "spacing_mm": SPACING_MM,
        "set": {"sender_stride": set_up.sender_stride},
    }
    infrared = {"range_mm": set_up.range_mm, **infrared}
    simulation = Simulation(
        {"seed": seed, "duration_s": DURATION_S, "robots": [robots], "infrared": infrared}
    )
    simulation.advance()
    heard = np.array([simulation.read(f"heard_from[{uid}]") for uid in simulation.uids])
    sent = simulation.messages_sent
    return heard / np.maximum(sent, 1)[:, None], sent


def simulate(set_up: SetUp, runs: int, **infrared: Any) -> Figures:
    """`infrared` holds scenario keys to change."""
    results = [count_messages(set_up, seed, infrared) for seed in range(1, runs + 1)]
    shares, sent = (np.array(part) for part in zip(*results, strict=True))
    rows, columns = np.divmod(np.arange(SIDE**2), SIDE)
    steps = np.hypot(rows[:, None] - rows, columns[:, None] - columns)
    works = shares > WORKING_SHARE
    links = (sent > 0)[:, :, None] & (steps > 0)
    pairs = links & links.transpose(0, 2, 1)
    return Figures(
        working_links=works[links].mean(),
        received=shares[works].mean(),
        received_at_one_step=shares[works & (steps == 1)].mean(),
        received_at_two_steps=shares[works & (steps == 2)].mean(),
        one_way_pairs=(works != works.transpose(0, 2, 1))[pairs].mean(),
        sent=sent[sent > 0].mean(),
    )


def main() -> None:
    for name, set_up in SET_UPS.items():
        print(f"{name:<26}{'real':>9}{'simulated':>11}")
        simulated = simulate(set_up, runs=150)
        for label, real, ours in zip(Figures._fields, set_up.real, simulated, strict=True):
            if real is not None:
                print(f"  {label.replace('_', ' '):<24}{real:>9.3f}{ours:>11.3f}")


if __name__ == "__main__":
    main()
