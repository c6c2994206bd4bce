"""The signs that a comparison is not a fair one."""

from collections.abc import Iterator

import numpy as np

from .contrast import Contrast

_MOST_MISMATCH = 0.15


def caveats_of(contrast: Contrast) -> list[str]:
    return [*_of_the_model(contrast), *_of_the_runs(contrast)]


def _of_the_model(contrast: Contrast) -> Iterator[str]:
    setup, scenario = contrast.setup, contrast.setup.scenario
    if any(group.added_at_s for group in scenario.robots) or scenario.events:
        yield "The theory knows nothing of this scenario's events or latecomers."
    histories = [
        history for name in ("spatial", "mixed") for history in contrast.accounts[name].histories
    ]
    times_s = setup.times_s[setup.plotted]
    # At time 0, no robot has shown its opinion yet.
    late = (times_s >= setup.consensus.from_s) & (times_s > scenario.clock.start_spread_s)
    late[-1] = True
    counts = np.array([history.plotted[late] for history in histories])
    names = " or ".join(setup.consensus.states)
    if not counts.any():
        yield f"No robot was in state {names}. Check [states] against the firmware."
        return
    if short := (counts < setup.zealots).any(axis=(1, 2)).sum():
        yield (
            f"In {short} of {len(histories)} runs, an option fell below the zealots that theory "
            f"gives it, {list(setup.zealots)}. The firmware has fewer, or lost some."
        )
    if setup.table.model == "voter" and counts.sum(axis=-1).mean() < setup.size - 1:
        yield (
            f"Some robots were not in state {names}, which the voter model rules out. "
            "Check well_mixed.model against the firmware."
        )


def _of_the_runs(contrast: Contrast) -> Iterator[str]:
    heard = contrast.space["heard_per_message"].value
    in_twin = contrast.space["twin_heard_per_message"].value
    if abs(in_twin - heard) > _MOST_MISMATCH * heard:
        yield (
            f"A message was heard by {heard:.2g} spatial but {in_twin:.2g} well-mixed robots, "
            "so the effect of space includes that difference."
        )
    stored = {history.seed: history.plotted for history in contrast.accounts["spatial"].histories}
    if any((run.history.plotted != stored[run.history.seed]).any() for run in contrast.watched):
        yield (
            "Repeating the stored runs gave other counts, as another version of Kilotwin may. "
            "The spatial reasons and the well-mixed robots are this version's."
        )
