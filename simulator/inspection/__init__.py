"""How tools look into a simulation, and the few changes that they may make. See probe.py."""
