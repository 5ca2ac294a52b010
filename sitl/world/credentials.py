"""The keys of a simulated fleet. One seed gives the same keys every time."""

from hashlib import sha256
from pathlib import Path
from typing import Any

from onboard.agent import Keys
from onboard.host.keys import write_own_key
from onboard.link.ed25519 import public_key_of
from onboard.link.identity.enrolment import OwnKey, beacon_key, enrol
from sitl.scenario import TARGET_ID, Scenario


class Credentials:
    def __init__(
        self, scenario: Scenario, seed: int, fleet_key: bytes | None, operator_key: bytes | None
    ) -> None:
        """`operator_key` is the private half. It is None if a user's station keeps it."""
        self.fleet_key = fleet_key
        self.operator_key = operator_key
        self._scenario = scenario
        # With the operator's key in it, a run on the user's keys gives nothing away.
        self._secret = str(seed).encode() + (operator_key or b"")
        self.target_key = beacon_key(TARGET_ID, operator_key) if operator_key else None

    def _private(self, role: bytes, system_id: int) -> bytes:
        return sha256(role + bytes([system_id]) + self._secret).digest()

    def own_key(self, system_id: int) -> OwnKey:
        private = self._private(b"drone", system_id)
        if self.operator_key and self._scenario.radio.keys != "own":
            return enrol(private, system_id, self.operator_key, 1)
        return OwnKey(private)

    def ghost_key(self, system_id: int) -> OwnKey:
        return OwnKey(self._private(b"ghost", system_id))

    def keys_of(self, system_id: int) -> Keys:
        operator = public_key_of(self.operator_key) if self.operator_key else None
        return Keys(self.fleet_key, operator, self.own_key(system_id))

    def link_section(self, system_id: int, folder: Path) -> dict[str, Any]:
        """Write a real process's own key into `folder`, and return the `link` keys to name it."""
        path = folder / f"drone-{system_id}.key"
        write_own_key(path, self.own_key(system_id))
        can_enrol = {} if self.operator_key else {"closed": False, "proven_target": False}
        return {"own_key_file": path, **can_enrol}
