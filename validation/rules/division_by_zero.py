"""An integer division by zero. The compiler's own check finds it: see sanitiser.py."""

from ..rule import Rule

RULE = Rule(
    "division-by-zero",
    why="The robot does not trap: the quotient is -1, 1 or the largest unsigned number.",
    fix="Test the divisor first. A count of neighbours or samples can be 0.",
)
