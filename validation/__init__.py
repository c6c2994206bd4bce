"""Validate firmware before it is flashed. `kilotwin.check` is the way in."""
