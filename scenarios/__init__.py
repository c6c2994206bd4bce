"""Scenarios: what to simulate, read from TOML and checked before anything compiles."""

from .loading.catalogue import list_scenarios
from .loading.loader import load_scenario
from .loading.new import new_scenario
from .loading.scenario import Scenario

__all__ = ["Scenario", "list_scenarios", "load_scenario", "new_scenario"]
