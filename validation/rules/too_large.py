"""Firmware that does not fit the flash or the RAM. The build reports it."""

from ..rule import Rule

RULE = Rule(
    "too-large",
    why="A program that does not fit cannot be flashed, or has no room for its variables.",
    fix="Build with -Os, drop printf and floats, shrink arrays, or move constants to PROGMEM.",
)
