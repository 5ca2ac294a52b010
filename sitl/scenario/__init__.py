"""The scenario file, with a module for each group of sections."""

from sitl.scenario.file import (
    LAST_GHOST_ID,
    TARGET_ID,
    Defence,
    Scenario,
    bundled,
    defence_of,
    load_scenario,
    vehicle_settings,
)

__all__ = [
    "LAST_GHOST_ID",
    "TARGET_ID",
    "Defence",
    "Scenario",
    "bundled",
    "defence_of",
    "load_scenario",
    "vehicle_settings",
]
