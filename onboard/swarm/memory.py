"""What a drone is given before it starts: its keys, and what its last run had learned."""

from collections.abc import Mapping
from typing import NamedTuple

from onboard.link.identity.enrolment import OwnKey
from onboard.link.identity.keyring import Binding


class Keys(NamedTuple):
    fleet: bytes | None = None
    operator: bytes | None = None
    """The public half."""
    own: OwnKey | None = None
    """Without it, this drone checks others' proofs but sends none."""

    def __repr__(self) -> str:
        return "Keys(...)"


class Memory(NamedTuple):
    """It holds no secret, so a flight log may carry it."""

    unix_s: float = 0.0
    bindings: Mapping[int, Binding] = {}
    trusted: tuple[int, ...] = ()
    """Bound ids that were trusted when they were last heard."""
    founders: tuple[int, ...] = ()
    """Those that took off with this drone. Empty if it was not flying."""
    operator: str | None = None
    """The public key, in hex, by which the bindings' enrolments were checked."""
