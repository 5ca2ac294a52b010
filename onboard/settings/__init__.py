"""A vehicle's settings file, with a module for each group of sections."""

from onboard.settings.vehicle import FleetSettings, VehicleSettings

__all__ = ["FleetSettings", "VehicleSettings"]
