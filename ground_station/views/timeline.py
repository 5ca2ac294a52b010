"""The flight so far: its tracking error, its alarms and the operator's commands."""

from ground_station.assessment.fleet import Fleet
from ground_station.state import Json, commands_state, events_state, rounded


def timeline(fleet: Fleet, most: int | None = 300) -> Json:
    """`most` limits the alarms and the commands to the newest."""
    newest = slice(-most if most else None, None)
    return {
        **error_series(fleet),
        "events": events_state(fleet)[newest],
        "commands": commands_state(fleet)[newest],
    }


def error_series(fleet: Fleet) -> Json:
    return {
        "time_s": [rounded(time_s) for time_s, _ in fleet.errors.points],
        "error_m": [rounded(error_m) for _, error_m in fleet.errors.points],
    }
