"""Who is being impersonated, and by which radio, as the station and the witnesses hear it."""

from collections import Counter
from typing import NamedTuple

from ground_station.assessment.picture import Picture
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.alert import Alert
from onboard.link.records.evidence import Reason

# One receiver hears several neighbours as loud as the forger. This many can tell them apart.
_LEAST_TO_NAME = 3


class Forgery(NamedTuple):
    victims: IdSet
    is_confirmed: bool
    """The station or two witnesses heard it. One witness alone may be a liar."""
    radio: int | None
    """The launched drone that sends them."""


def _alerts(picture: Picture) -> list[Alert]:
    found = (picture.claims_of(k).current_alert(picture.time_s) for k in picture.witnesses)
    return [alert for alert in found if alert]


def _owners(picture: Picture) -> dict[int, int]:
    """The launched drone whose radio each identity is known to use.

    A radio's ghosts are as loud as it is, but only the drone can be landed.
    """
    said = Counter(
        frozenset((doubt.identity, doubt.partner))
        for k in picture.witnesses
        for doubt in picture.claims_of(k).current_doubts(picture.time_s)
        if doubt.reason is Reason.SAME_RADIO
    )
    # One witness may be a liar.
    links = [pair for pair, count in said.most_common() if count > 1]
    owners = {k: k for k in picture.launched}
    while reached := [pair for pair in links if len(pair & owners.keys()) == 1 < len(pair)]:
        for known, ghost in (sorted(pair, key=lambda k: k not in owners) for pair in reached):
            owners.setdefault(ghost, owners[known])
    return owners


def forgery(picture: Picture) -> Forgery:
    alerts = [each for each in _alerts(picture) if each.forged or each.echoed]
    # Ghosts can forge each other's frames all day, to no effect.
    worthless = (picture.present | picture.departed) - picture.aircraft
    named = Counter(k for each in alerts for k in (each.forged | each.echoed) - worthless)
    confirmed = (picture.forged - worthless).union(k for k, count in named.items() if count > 1)
    owners = _owners(picture) if any(each.suspects for each in alerts) else {}
    suspected = Counter(k for each in alerts for k in {owners.get(k) for k in each.suspects} if k)
    radios = [k for k, n in suspected.items() if n >= _LEAST_TO_NAME and 3 * n > 2 * len(alerts)]
    radio = radios[0] if len(radios) == 1 else None
    return Forgery(confirmed or frozenset(named), bool(confirmed), radio)


def unproven_target(picture: Picture) -> IdSet:
    return NOBODY.union(*(each.unproven_target for each in _alerts(picture)))
