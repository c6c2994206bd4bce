"""From files, names and overrides to a checked `Scenario`."""
