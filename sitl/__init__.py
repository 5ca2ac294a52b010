"""Simulation: vehicles, radios, attackers, the PX4 launcher and the studies."""
