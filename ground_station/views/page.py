"""What the page draws, beyond the public state. Its shape may change with any release."""

from collections.abc import Sequence

import numpy as np

from ground_station.assessment.fleet import Fleet
from ground_station.assessment.history import Sample
from ground_station.assessment.picture import Picture
from ground_station.assessment.readiness import shared_return_heights
from ground_station.assessment.sortie import Activity
from ground_station.state import Json, fleet_state, rounded
from ground_station.views.headlines import rejected_drones, target_headline, trust_headline
from ground_station.views.map import map_view
from ground_station.views.timeline import timeline
from onboard.base.schema import SYSTEM_IDS

_LIVE_TRAIL_SAMPLES = 40


def page_view(fleet: Fleet, whole_flight: Sequence[Sample] | None = None) -> Json:
    picture = fleet.picture
    samples = list(whole_flight or fleet.history)
    trails = samples if whole_flight else samples[-_LIVE_TRAIL_SAMPLES:]
    return {
        "state": fleet_state(fleet),
        "headlines": {
            "target": target_headline(fleet)._asdict(),
            "trust": trust_headline(fleet)._asdict(),
        },
        "map": map_view(fleet, trails, is_report=bool(whole_flight)),
        "rejected_drones": rejected_drones(fleet),
        "activities": {activity: activity.words for activity in Activity},
        "matrix": _matrix(picture),
        "series": _series(picture, samples),
        "timeline": timeline(fleet, most=None) if whole_flight else timeline(fleet),
        "shared_return_heights": sorted(shared_return_heights(picture)),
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
        "time_s": [rounded(sample.time_s) for sample in samples],
        "tau": {name: [each and each.tau for each in row] for name, row in graphs.items()},
        "connectivity": {
            name: [each and each.algebraic_connectivity for each in row]
            for name, row in graphs.items()
        },
        "evidence": {sender: evidence[sender::SYSTEM_IDS] for sender in picture.present},
    }
