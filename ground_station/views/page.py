"""What the page draws, beyond the public state. Its shape may change with any release."""

from collections.abc import Sequence

import numpy as np

from ground_station.assessment.fleet import Fleet
from ground_station.assessment.history import Sample
from ground_station.assessment.identity import Place, frame_at
from ground_station.assessment.picture import Picture
from ground_station.state import Json, events_state, fleet_state, rounded
from ground_station.views.headlines import target_headline, trust_headline
from onboard.base.schema import SYSTEM_IDS

# Enough points for a smooth trail, and few enough to send for 250 drones four times a second.
_TRAIL_POINTS = 4000
_LIVE_TRAIL_SAMPLES = 40
_LIVE_EVENTS = 50


def page_view(fleet: Fleet, whole_flight: Sequence[Sample] | None = None) -> Json:
    picture = fleet.picture
    samples = list(whole_flight or fleet.history)
    events = events_state(fleet)
    return {
        "state": fleet_state(fleet),
        "headlines": {
            "target": target_headline(picture)._asdict(),
            "trust": trust_headline(picture)._asdict(),
        },
        "plan": _plan(picture, samples if whole_flight else samples[-_LIVE_TRAIL_SAMPLES:]),
        "matrix": _matrix(picture),
        "series": _series(picture, samples),
        "events": events if whole_flight else events[-_LIVE_EVENTS:],
    }


def _plan(picture: Picture, samples: Sequence[Sample]) -> Json | None:
    """Places as metres north and east of the origin."""
    if picture.field is None:
        return None
    frame = frame_at(picture.field.origin)
    latitude_deg, longitude_deg = picture.field.origin

    def on_map(place: Place) -> list[float]:
        return [round(metres, 2) for metres in frame.to_ned(*place, 0.0)[:2]]

    stride = 1 + len(samples) * len(picture.launched) // _TRAIL_POINTS
    samples = samples[::-stride][::-1]
    fixes = ((k, picture.identities[k].fix) for k in picture.present & picture.identities.keys())
    return {
        "origin": picture.field.origin,
        "metres_per_deg": frame.to_ned(latitude_deg + 1, longitude_deg + 1, 0.0)[:2],
        "places": {sender: on_map(fix[1:3]) for sender, fix in fixes if fix},
        "target": on_map(picture.tracking.target) if picture.tracking.target else None,
        "target_trail": [on_map(sample.target) for sample in samples if sample.target],
        "trails": {
            sender: [on_map(sample.places[sender]) for sample in samples if sender in sample.places]
            for sender in picture.launched
        },
    }


def _matrix(picture: Picture) -> Json:
    """A row of digits per observer: 0 not heard, 1 trusts, 2 probation, 3 rejects."""
    ballots = picture.ballots
    ids = sorted(picture.present, key=lambda k: (k not in picture.launched, k))
    cells = ord("0") + ballots.trusts + 2 * ballots.withholds.astype(np.uint8) + ballots.accuses
    return {
        "ids": ids,
        "rows": [row.tobytes().decode() for row in cells[np.ix_(ids, ids)].astype(np.uint8)],
        "counted": picture.judgement.voters[ids].tolist(),
    }


def _series(picture: Picture, samples: Sequence[Sample]) -> Json:
    # Python's slicing transposes the samples far faster than a loop over identities would.
    evidence = "".join(sample.evidence for sample in samples)
    graphs = {
        "perceived": [sample.perceived for sample in samples],
        "vetted": [sample.vetted for sample in samples],
    }
    return {
        **error_series(samples),
        "tau": {name: [each and each.tau for each in row] for name, row in graphs.items()},
        "connectivity": {
            name: [each and each.algebraic_connectivity for each in row]
            for name, row in graphs.items()
        },
        "evidence": {sender: evidence[sender::SYSTEM_IDS] for sender in picture.present},
    }


def error_series(samples: Sequence[Sample]) -> Json:
    return {
        "time_s": [rounded(sample.time_s) for sample in samples],
        "error_m": [rounded(sample.error_m) for sample in samples],
    }
