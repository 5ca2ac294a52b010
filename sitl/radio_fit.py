"""What a recording shows of its radio links, and a scenario whose radio is like them."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from statistics import median, pstdev
from typing import Any

from onboard.errors import InputError
from onboard.sensing.measurement import Measurement

_FEWEST_PACKETS = 20
# A packet's number is remembered for this many more of its sender's, so that receivers can differ.
_REMEMBERED = 256
# Rician fading with a ratio K scatters by about this over the root of K.
_RICIAN_DB = 10 / math.log(10) * math.sqrt(2)
_ROUNDING_DB2, _QUIETEST_DB2 = 1 / 12, 0.01
_MOST_DRONES = 50


@dataclass(slots=True)
class _Link:
    first_s: float
    last_s: float = 0.0
    packets: int = 0
    levels: int = 0
    last_dbm: float = 0.0
    sum_dbm: float = 0.0
    squares_db2: float = 0.0
    steps_db2: float = 0.0

    @property
    def mean_dbm(self) -> float:
        return self.sum_dbm / self.levels

    @property
    def fading_db2(self) -> float:
        """From one packet to the next, the path changes little."""
        return self.steps_db2 / (2 * (self.levels - 1))

    @property
    def shadowing_db(self) -> float:
        return math.sqrt(
            max(self.squares_db2 / self.levels - self.mean_dbm**2 - self.fading_db2, 0)
        )


class LinkSurvey:
    """Running totals for each link. `fakes` choose their power, and are left out."""

    def __init__(self, fakes: Collection[str] = ()) -> None:
        self._fakes = fakes
        self._links: dict[tuple[str, str], _Link] = {}
        self._sent: Counter[str] = Counter()
        self._first_heard_s: defaultdict[str, dict[int, float]] = defaultdict(dict)
        self._late_s: defaultdict[str, float] = defaultdict(float)
        self._numbered: Counter[str] = Counter()
        self._has_ranges = False

    def add(self, receiver: str, each: Measurement) -> None:
        if each.identity in self._fakes:
            return
        link = self._links.setdefault((each.identity, receiver), _Link(each.time_s))
        link.packets, link.last_s = link.packets + 1, each.time_s
        self._has_ranges |= each.range_m is not None
        if each.rssi_dbm is not None:
            link.steps_db2 += (each.rssi_dbm - link.last_dbm) ** 2 * (link.levels > 0)
            link.levels, link.last_dbm = link.levels + 1, each.rssi_dbm
            link.sum_dbm += each.rssi_dbm
            link.squares_db2 += each.rssi_dbm**2
        if each.packet is not None:
            first_heard_s = self._first_heard_s[each.identity]
            self._sent[each.identity] += each.packet not in first_heard_s
            self._late_s[receiver] += each.time_s - first_heard_s.setdefault(
                each.packet, each.time_s
            )
            self._numbered[receiver] += 1
            if len(first_heard_s) > _REMEMBERED:
                del first_heard_s[next(iter(first_heard_s))]

    @property
    def loss(self) -> float:
        """On the median link, of the packets that any receiver heard."""
        sent = self._sent.copy()
        for (sender, _), link in self._links.items():
            sent[sender] = max(sent[sender], link.packets)
        return median([1 - link.packets / sent[k] for (k, _), link in self._links.items()] or [0])

    @property
    def delays_s(self) -> dict[str, float]:
        """How long after the first receiver each one gets a packet, on average."""
        return {name: late_s / self._numbered[name] for name, late_s in self._late_s.items()}

    def scenario(self) -> dict[str, Any]:
        """The keys that the recording shows. Without positions, antennas and path loss are not."""
        links = {key: link for key, link in self._links.items() if link.levels >= _FEWEST_PACKETS}
        rates_hz = [
            (link.packets - 1) / (link.last_s - link.first_s)
            for link in self._links.values()
            if link.packets >= _FEWEST_PACKETS and link.last_s > link.first_s
        ]
        if links:
            observations = _rssi_keys(links)
        elif self._has_ranges and rates_hz:
            observations = {"model": "uwb", "ranging_hz": _within(median(rates_hz), 0.5, 100)}
        else:
            raise InputError(
                f"--fit: expected a sender with {_FEWEST_PACKETS} signal strengths or ranges"
            )
        names = {sender for sender, _ in self._links}
        return {
            "drones": min(max(len(names), 4), _MOST_DRONES),
            "observations": observations,
            "radio": {"loss": round(self.loss, 2)},
            "attack": {"spawners": 1, "power": {"kind": "jitter", "db": 4}},
        }


def _rssi_keys(links: dict[tuple[str, str], _Link]) -> dict[str, Any]:
    ratios_db = [
        10 * math.log10(_RICIAN_DB**2 / max(link.fading_db2 - _ROUNDING_DB2, _QUIETEST_DB2))
        for link in links.values()
    ]
    keys = {
        "model": "rssi",
        "rician_k_db": _within(median(ratios_db), -10, 40),
        "rician_spread_db": _within(pstdev(ratios_db), 0, 15),
        "shadowing_db": _within(median(link.shadowing_db for link in links.values()), 0, 12),
        # What was recorded has been through the receivers already.
        "compression_slope": 1.0,
    }
    both_ways = [(link, links[b, a]) for (a, b), link in links.items() if (b, a) in links]
    if both_ways:
        gaps_db = [there.mean_dbm - back.mean_dbm for there, back in both_ways]
        keys["asymmetry_db"] = _within(pstdev(gaps_db), 0, 20)
    return keys


def _within(value: float, least: float, most: float) -> float:
    return round(min(max(value, least), most), 1)
