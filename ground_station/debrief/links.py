"""How well each log's receiver heard each launched drone."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ground_station.assessment.fleet import Fleet
from ground_station.assessment.identity import STALE_S
from ground_station.debrief.flight import Flight
from ground_station.ids import format_ids, minutes
from ground_station.state import Json, rounded


class Link(NamedTuple):
    receiver: int | None
    """None for the station."""
    sender: int
    percent: float
    """Of the reports that it sent between the first and the last that arrived."""
    silence_s: float
    """The longest, which began at `silent_from_s`."""
    silent_from_s: float

    def state(self) -> Json:
        return {
            "receiver": self.receiver,
            "id": self.sender,
            "received_percent": rounded(self.percent, 1),
            "longest_silence_s": rounded(self.silence_s),
            "silent_from_s": rounded(self.silent_from_s),
        }


def links(flight: Flight, fleet: Fleet) -> Iterator[Link]:
    for placed, listener in zip(flight.logs, fleet.listeners, strict=True):
        for sender in sorted(fleet.picture.launched - {placed.log.drone}):
            if (heard := listener.identities.get(sender)) and heard.reports_heard:
                share = heard.reports_heard / (heard.reports_heard + heard.reports_missed)
                # One that was last heard on the ground has only been switched off.
                last = (placed.until_s - heard.heard_s if heard.is_airborne else 0, heard.heard_s)
                yield Link(placed.log.drone, sender, 100 * share, *max(heard.longest_silence, last))


def in_words(found: Sequence[Link]) -> Iterator[str]:
    """A line for each receiver."""
    for receiver in dict.fromkeys(each.receiver for each in found):
        own = [each for each in found if each.receiver == receiver]
        name = "The station" if receiver is None else f"Drone {receiver}"
        worst, mean = min(own, key=lambda e: e.percent), sum(e.percent for e in own) / len(own)
        line = (
            f"{name} heard {mean:.0f}% of the reports of {format_ids({e.sender for e in own}, 8)}"
        )
        if round(worst.percent) < round(mean):
            line += f", and {worst.percent:.0f}% of drone {worst.sender}'s"
        gap = max(own, key=lambda each: each.silence_s)
        if gap.silence_s > STALE_S:
            since = minutes(gap.silent_from_s)
            line += f". Longest silence: drone {gap.sender}, {gap.silence_s:.1f} s from {since}"
        yield line
