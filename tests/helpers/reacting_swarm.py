"""A swarm that follows given reactions, each with its chance per update of 8 s."""

from pathlib import Path

import numpy as np

UPDATE_S = 8
FIRMWARE = Path(__file__).parents[1] / "analysis" / "reactor.c"
ANY = 9


def reacting(reactions, start, duration_s=600, presets=(), **keys):
    names, presets = list(start), dict(presets)
    for index, (equation, chance) in enumerate(reactions.items()):
        before, after = ([*map(names.index, side.split(" + "))] for side in equation.split(" -> "))
        fields = dict(zip(("from", "first", "second"), [*before, ANY, ANY], strict=False))
        fields |= {"to": after[0], "chance": chance}
        presets |= {f"rules[{index}].{field}": value for field, value in fields.items()}
    presets["below"] = np.cumsum([*start.values()]).tolist()
    return {
        "duration_s": duration_s,
        "arena": {"size_mm": [500, 500]},
        "robots": [{"firmware": FIRMWARE, "count": sum(start.values()), "set": presets}],
        "states": {name: {"variable": "state", "equals": n} for n, name in enumerate(names)},
        **keys,
    }
