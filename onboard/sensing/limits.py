"""The smallest fleet and lowest packet rate at which RSSI exposes a ghost with its own power."""

SMALLEST_FLEET = 6
LOWEST_PACKETS_PER_S = 5.0
"""Of each neighbour, counting only the usable ones."""
LONGEST_GAP_S = 2.5
"""After a longer silence, one receiver's scorers start afresh on that sender."""


def usable_per_s(sent_per_s: float, loss: float) -> float:
    """A packet is usable if this drone and a witness hear it, and the witness's record arrives."""
    return sent_per_s * (1 - loss) ** 3


def thin_evidence(drones: int, sent_per_s: float, loss: float = 0.0) -> list[str]:
    """A warning for each way in which a fleet falls short of these."""
    usable, warnings = usable_per_s(sent_per_s, loss), []
    if drones < SMALLEST_FLEET:
        warnings.append(
            f"with {drones} drones, RSSI may miss a ghost that varies its power: "
            f"fly at least {SMALLEST_FLEET}, or measure CSI or range"
        )
    if usable < LOWEST_PACKETS_PER_S:
        warnings.append(
            f"at {usable:.1f} usable packets a second from each neighbour, RSSI is too thin "
            f"to vet by: it needs at least {LOWEST_PACKETS_PER_S:g}"
        )
    return warnings
