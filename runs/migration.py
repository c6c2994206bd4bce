"""Bring the scenario that a run stored in an earlier format up to date."""

from typing import Any

# Format 1 had no keys for these. The values are what its simulator did.
_FORMAT_1: dict[str, dict[str, Any]] = {
    "motion": {"equal_turns": True, "bias_outliers": 0, "wall_friction": 0, "robot_friction": 0},
    "clock": {"rate_outliers": 0},
    "light": {"gain_sd": 0, "saturation": 1023},
    "physics": {"shadows": False},
}


def migrated(settings: dict[str, Any], format_version: int) -> dict[str, Any]:
    if format_version > 1:
        return settings
    distance_mm = min(max(settings["infrared"]["range_mm"], 1), 1000)
    earlier = _FORMAT_1 | {"overhead": {"distance_mm": distance_mm}}
    return settings | {table: keys | settings[table] for table, keys in earlier.items()}
