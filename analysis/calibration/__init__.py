"""Fit the motion keys of a scenario to logs of real robots."""
