"""Who is being impersonated, and by which radio, as the station and the witnesses hear it."""

from collections import Counter
from typing import NamedTuple

from ground_station.assessment.picture import Picture
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.alert import Alert

# One receiver hears several neighbours as loud as the forger. This many can tell them apart.
_LEAST_TO_NAME = 3


class Forgery(NamedTuple):
    victims: IdSet
    is_confirmed: bool
    """The station or two witnesses heard it. One witness alone may be a liar."""
    radio: int | None


def _alerts(picture: Picture) -> list[Alert]:
    found = (picture.claims_of(k).current_alert(picture.time_s) for k in picture.witnesses)
    return [alert for alert in found if alert]


def forgery(picture: Picture) -> Forgery:
    alerts = [each for each in _alerts(picture) if each.forged or each.echoed]
    # Ghosts can forge each other's frames all day, to no effect.
    worthless = (picture.present | picture.departed) - picture.aircraft
    named = Counter(k for each in alerts for k in (each.forged | each.echoed) - worthless)
    confirmed = (picture.forged - worthless).union(k for k, count in named.items() if count > 1)
    suspected = Counter(k for each in alerts for k in each.suspects)
    radios = [k for k, n in suspected.items() if n >= _LEAST_TO_NAME and 3 * n > 2 * len(alerts)]
    # A radio's ghosts are as loud as it is, and only the drone can be landed.
    radios = [k for k in radios if k in picture.aircraft] or radios
    radio = radios[0] if len(radios) == 1 else None
    return Forgery(confirmed or frozenset(named), bool(confirmed), radio)


def unproven_target(picture: Picture) -> IdSet:
    return NOBODY.union(*(each.unproven_target for each in _alerts(picture)))
