"""Flocking, separation, limits and the flight state machine."""
