"""Notice settings of a sweep that give the very same run."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

from ..scenarios.schema.sweep import canonical
from .plan import spell_values


def same_runs(
    axes: list[list[str]], runs: Sequence[tuple[dict[str, Any], Hashable]]
) -> Iterator[str]:
    """`runs` has, for one seed, each setting's swept values and a digest of its results."""
    for axis in axes:
        lines: dict[str, dict[Hashable, list[dict[str, Any]]]] = defaultdict(
            lambda: defaultdict(list)
        )
        for values, digest in runs:
            others = canonical({key: value for key, value in values.items() if key not in axis})
            lines[others][digest].append({key: values[key] for key in axis})
        alike = [same for line in lines.values() for same in line.values() if len(same) > 1]
        if alike and all(len(line) == 1 for line in lines.values()):
            yield (
                f"All values of {' and '.join(axis)} gave the very same run with the "
                f"first seed, so "
                "sweeping that seems to do nothing. Check that the firmware or the world uses it."
            )
        elif alike:
            first, second = map(spell_values, alike[0][:2])
            yield f"With the first seed, {first} and {second} gave the very same run."
