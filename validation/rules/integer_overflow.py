"""Signed arithmetic that overflows. The compiler's own check finds it: see sanitiser.py."""

from ..rule import Rule

RULE = Rule(
    "integer-overflow",
    why="On the robot int has 16 bits and long 32, so the result is not what a PC computes.",
    fix="Cast an operand to a wider or an unsigned type first, as in (int32_t)a * b.",
)
