"""The keys of a simulated fleet."""

from pathlib import Path
from typing import Any

from onboard.agent import Keys
from onboard.link.commands import public_key_of
from sitl.scenario import Scenario


class Credentials:
    def __init__(
        self, scenario: Scenario, seed: int, fleet_key: bytes | None, operator_key: bytes | None
    ) -> None:
        """`operator_key` is the private half. It is None if a user's station keeps it."""
        self.fleet_key = fleet_key
        self.operator_key = operator_key

    def keys_of(self, system_id: int) -> Keys:
        operator = public_key_of(self.operator_key) if self.operator_key else None
        return Keys(self.fleet_key, operator)

    def link_section(self, system_id: int, folder: Path) -> dict[str, Any]:
        """Write a real process's own key into `folder`, and return the `link` keys to name it."""
        return {}
