"""What avr-gcc warns of. The build reports it, in the compiler's own words."""

from ..rule import Rule

RULE = Rule(
    "compiler-warning",
    why="",
    fix="",
)
