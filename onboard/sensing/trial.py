"""Go or no-go: do these radios catch a staged ghost and keep the honest, and if not, why not?

`crowdvet score --verdict` feeds a `Trial` from recordings, and the drill feeds one from the air.
It keeps running totals, so its memory does not grow with time.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

from onboard.sensing.limits import LOWEST_PACKETS_PER_S, usable_per_s

SETTLED_S = 5.0
"""Every identity starts untrusted, and has this long to be vetted."""
LATEST_REJECTION_S = 8.0
MOST_UNTRUSTED = 0.05
"""Of the time for which one honest drone hears another."""
LATEST_ARRIVAL_S = 0.5
"""Witnesses' measurements that come later than this are often too late to be matched."""

# Fakes that are first heard this soon after the first packet were there from the start.
_FROM_THE_START_S = 2.0
# A receiver is stuck if it gives this many levels and none of its links ever varies.
_FEWEST_TO_BE_STUCK = 50
# It is deaf if it hears less than this share of what the median receiver does.
_DEAF_SHARE = 0.2


class Verdict(NamedTuple):
    reasons: list[str]
    """Why it is no-go. Each names an identity or a receiver, and what to mend where that shows."""
    detection_s: float | None
    """From the ghost's first packet until no honest receiver trusted its source any more."""
    honest_untrusted: float | None
    """The share of the time for which one honest drone did not trust another."""

    @property
    def go(self) -> bool:
        return not self.reasons


@dataclass(slots=True)
class _Link:
    """One identity at one receiver."""

    packets: int = 0
    levels: int = 0
    faintest_dbm: float = math.inf
    loudest_dbm: float = -math.inf
    rounds: int = 0
    untrusted_rounds: int = 0
    trusted_s: float = -math.inf
    """When it was last trusted while a ghost was on the air."""
    is_trusted: bool = False
    doubt: str | None = None


class Trial:
    def __init__(self, fakes: Collection[str] = (), receivers: Collection[str] = ()) -> None:
        """`fakes` share a radio, its owner included. `receivers` are expected to report."""
        self._fakes, self._receivers = frozenset(fakes), set(receivers)
        self._links: defaultdict[tuple[str, str], _Link] = defaultdict(_Link)
        self._heard_s: dict[str, tuple[float, float]] = {}
        self._start_s = self._ghost_s = math.inf
        self._ghosts: set[str] = set()

    def heard(
        self, time_s: float, receiver: str, sender: str, rssi_dbm: float | None = None
    ) -> None:
        """One packet. All times are on one clock, and rise."""
        link = self._links[receiver, sender]
        link.packets += 1
        if rssi_dbm is not None:
            link.levels += 1
            link.faintest_dbm = min(link.faintest_dbm, rssi_dbm)
            link.loudest_dbm = max(link.loudest_dbm, rssi_dbm)
        self._note(time_s, receiver, sender)

    def decided(
        self,
        time_s: float,
        receiver: str,
        identity: str,
        *,
        trusted: bool,
        doubt: str | None = None,
    ) -> None:
        """A receiver's verdict on an identity that it hears. Give these at a steady rate."""
        if identity not in self._heard_s:
            self._note(time_s, receiver, identity)
        link = self._links[receiver, identity]
        link.doubt = link.doubt if trusted else doubt or link.doubt
        if time_s >= self._heard_s[identity][0] + SETTLED_S:
            link.rounds += 1
            link.untrusted_rounds += not trusted
        if self.began_s <= time_s <= self._attacked_until_s() + 1:
            link.is_trusted = trusted
            link.trusted_s = time_s if trusted else link.trusted_s

    def _note(self, time_s: float, receiver: str, identity: str) -> None:
        self._start_s = min(self._start_s, time_s)
        is_late = time_s > self._start_s + _FROM_THE_START_S
        if is_late and identity in self._fakes and identity not in self._heard_s:
            self._ghosts.add(identity)
            self._ghost_s = min(self._ghost_s, time_s)
        self._heard_s[identity] = self._heard_s.get(identity, (time_s,))[0], time_s
        self._receivers.add(receiver)

    @property
    def began_s(self) -> float:
        """When the first ghost appeared. If all fakes were there from the start, that is then."""
        return self._ghost_s if self._ghosts else self._start_s

    def _attacked_until_s(self) -> float:
        last_s = (self._heard_s[k][1] for k in self._ghosts)
        return max(last_s, default=math.inf)

    def verdict(
        self,
        *,
        loss: float = 0.0,
        delays_s: Mapping[str, float] | None = None,
        too_close: Iterable[tuple[str, str, float]] = (),
        faults: Iterable[str] = (),
        was_staged: bool = True,
    ) -> Verdict:
        """The arguments are what the caller knows besides.

        `loss` is the share of packets lost on a usual link. `delays_s` is how late each receiver's
        link is. `too_close` holds pairs and their distance in metres, which count only if vetting
        failed. `faults` are further reasons, such as those that a drone found by itself.
        Without `was_staged` the ghost was never sent, so its escape says nothing.
        """
        judges = {key: link for key, link in self._links.items() if key[0] not in self._fakes}
        honest = {key: link for key, link in judges.items() if key[1] not in self._fakes}
        fake = {key: link for key, link in judges.items() if key[1] in self._fakes}
        failures = [*(self._uncaught(fake) if was_staged else ()), *_shut_out(honest)]
        causes = [*faults, *self.receiver_faults(), *self._thin_links(loss)]
        causes += [
            f"the link of receiver {name} is {delay_s:.1f} s late, and vetting allows "
            f"{LATEST_ARRIVAL_S:g} s: look for power saving, a full channel or a slow relay"
            for name, delay_s in sorted((delays_s or {}).items())
            if delay_s > LATEST_ARRIVAL_S
        ]
        causes += [
            f"{one} and {other} are too close, at {gap_m:.1f} m: move them apart"
            for one, other, gap_m in (too_close if failures else ())
        ]
        is_caught = was_staged and bool(fake) and not any(link.is_trusted for link in fake.values())
        detection_s = self._trusted_for_s(fake.values()) if is_caught else None
        return Verdict(causes + failures, detection_s, _untrusted_share(honest.values()))

    def _trusted_for_s(self, links: Iterable[_Link]) -> float:
        return max(0.0, *(link.trusted_s - self.began_s for link in links))

    def _uncaught(self, fake: Mapping[tuple[str, str], _Link]) -> Iterator[str]:
        if not self._fakes:
            yield "no ghost was staged, so nothing shows that one would be caught"
        for name in sorted(self._fakes):
            links = {at: link for (at, k), link in fake.items() if k == name}
            fooled = sorted(at for at, link in links.items() if link.trusted_s >= self.began_s)
            lasted_s = self._trusted_for_s(links.values()) if links else 0.0
            if not links:
                yield f"no honest receiver heard {name}"
            elif fooled and (name in self._ghosts or not self._ghosts):
                yield (
                    f"{name} was trusted by {_receivers(fooled)}, so it does not look like the "
                    "same radio as another: it has a radio or an antenna pattern of its own"
                )
            elif still := [at for at in fooled if links[at].is_trusted]:
                yield f"{name} sends a ghost, but was still trusted by {_receivers(still)}"
            elif lasted_s > LATEST_REJECTION_S:
                yield (
                    f"{name} was rejected {lasted_s:.1f} s after its ghost appeared, "
                    f"and the limit is {LATEST_REJECTION_S:g} s"
                )

    def receiver_faults(self) -> list[str]:
        """Receivers that are stuck or deaf. It needs only `heard`."""
        links: dict[str, list[_Link]] = {name: [] for name in sorted(self._receivers)}
        for (receiver, _), link in self._links.items():
            links.setdefault(receiver, []).append(link)
        packets = {name: sum(link.packets for link in each) for name, each in links.items()}
        usual = median(packets.values()) if packets else 0
        faults = []
        for name, each in links.items():
            varies = any(link.faintest_dbm < link.loudest_dbm for link in each)
            if sum(link.levels for link in each) >= _FEWEST_TO_BE_STUCK and not varies:
                faults.append(
                    f"receiver {name} is stuck: the signal never varies. Its driver may "
                    "report a fixed or an averaged level, and vetting needs each packet's own"
                )
            elif packets[name] < _DEAF_SHARE * usual:
                faults.append(
                    f"receiver {name} is deaf: it measured {packets[name]} packets, and the others "
                    f"about {usual:.0f}. Check its antenna and its measurement source"
                )
        return faults

    def _thin_links(self, loss: float) -> Iterator[str]:
        rates = {
            key: (link.packets - 1) / (self._heard_s[key[1]][1] - self._heard_s[key[1]][0])
            for key, link in self._links.items()
            if link.packets > 1 and key[1] not in self._fakes
            if self._heard_s[key[1]][1] > self._heard_s[key[1]][0]
        }
        if not rates or loss >= 1:
            return
        heard_per_s = median(rates.values())
        if (usable := usable_per_s(heard_per_s / (1 - loss), loss)) < LOWEST_PACKETS_PER_S:
            receiver, sender = min(rates, key=rates.__getitem__)
            yield (
                f"too few packets: with {loss:.0%} lost, {usable:.1f} a second from each sender "
                f"are usable, and vetting needs {LOWEST_PACKETS_PER_S:g}. The worst link is from "
                f"{sender} to receiver {receiver}. Send faster, or find a quieter channel"
            )


def _shut_out(honest: Mapping[tuple[str, str], _Link]) -> Iterator[str]:
    share = _untrusted_share(honest.values())
    if share is None:
        yield f"no honest sender was heard for as long as {SETTLED_S:g} s"
    elif share > MOST_UNTRUSTED:
        for name in sorted({identity for _, identity in honest}):
            links = [link for (_, identity), link in honest.items() if identity == name]
            if (own_share := _untrusted_share(links) or 0) > MOST_UNTRUSTED:
                doubts = Counter(link.doubt for link in links if link.doubt).most_common(1)
                why = f" ({doubts[0][0]})" if doubts else ""
                yield f"{name} is honest, but was untrusted {own_share:.0%} of the time{why}"


def _untrusted_share(links: Collection[_Link]) -> float | None:
    rounds = sum(link.rounds for link in links)
    return sum(link.untrusted_rounds for link in links) / rounds if rounds else None


def _receivers(names: Collection[str]) -> str:
    return f"receiver{'s' * (len(names) > 1)} {', '.join(names)}"
