"""The tables of a scenario, with their defaults and limits. Start reading at settings.py."""
