"""Vehicles, the radio channel, the truth, and the figures taken from it."""
