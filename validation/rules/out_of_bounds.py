"""An index outside its array. The compiler's own check finds it: see sanitiser.py."""

from ..rule import Rule

RULE = Rule(
    "out-of-bounds",
    why="The robot reads or overwrites whatever lies beside the array, and carries on.",
    fix="Check the index before using it, above all if it comes from a message or a uid.",
)
