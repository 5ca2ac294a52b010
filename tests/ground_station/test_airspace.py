import pytest

from ground_station.assessment.airspace import whereabouts
from onboard.link.records.condition import Condition, Quality, encode_condition
from onboard.link.records.evidence import Doubt, Reason, encode_evidence
from tests.ground_station.air import MAP, Bench, camp, identity

FLEET = [1, 2, 3, 4]


def in_line(*norths_m, voices=None):
    voices = voices or camp(FLEET)
    for voice, north_m in zip(voices, norths_m, strict=True):
        voice.north_m = north_m
    return voices


def test_each_drone_has_its_height_speed_and_gnss():
    gnss = encode_condition(Condition(Quality.GOOD, 6, 21, 0.02, 0.05))
    voices = camp(FLEET, records=[gnss])
    voices[0].height_m, voices[0].velocity_ned_mps = 22, (0, -0.5, -0.25)
    drone = identity(Bench(FLEET).run(voices), 1)
    motion = [drone[key] for key in ("height_m", "speed_mps", "climb_mps", "course_deg")]
    assert motion == [22, 0.5, 0.25, 270]
    assert list(drone["gnss"].values()) == ["good", "rtk_fixed", 21, 0.02, 0.05]


def test_the_closest_pair_counts_height_and_the_rejected_but_no_ghost():
    voices = in_line(0, 10, 20, 23, 0.5, voices=camp([1, 2, 3], [4, 9]) + camp([4, 9]))
    voices[3].height_m += 4
    pair = Bench(FLEET).run(voices)["closest_pair"]
    assert pair == {"ids": [3, 4], "distance_m": pytest.approx(5, abs=0.02)}


def test_drones_side_by_side_on_the_ground_are_no_pair():
    assert Bench(FLEET).run(camp(FLEET, armed=False))["closest_pair"] is None


def silent_for(seconds, condition):
    bench, voices = Bench(FLEET), camp(FLEET, records=[encode_condition(condition)])
    voices[0].velocity_ned_mps = (2, 0, 0)
    bench.run(voices)
    assert whereabouts(bench.station.fleet.picture, 1) is None
    bench.run(voices[1:], seconds)
    area = whereabouts(bench.station.fleet.picture, 1)
    return round(MAP.to_ned(*area.end, 0)[0]), area.radius_m


def test_a_silent_drone_may_have_flown_on_for_a_few_seconds_or_be_drifting_down():
    assert silent_for(3, Condition(accuracy_m=1)) == (6, 4.5)
    assert silent_for(20, Condition(accuracy_m=1)) == (12, 4.5)
    assert silent_for(4, Condition(Quality.LOST)) == (0, 34.5)


def test_a_rejected_drone_comes_with_the_evidence_that_most_witnesses_give():
    voices = camp([1, 2, 3], [4, 9]) + camp([4, 9])
    for voice, partner in zip(voices, (9, 9, 1, 2, 2), strict=True):
        voice.records = [encode_evidence([Doubt(4, Reason.SAME_RADIO, partner, 3, 3)])]
    bench = Bench(FLEET)
    (finding,) = identity(bench.run(voices), 4)["findings"]
    assert finding.startswith("shares a radio with 9: 3 of 3 receivers agree")
    landed = identity(bench.run(camp([1, 2, 3]), 15), 4)
    assert (landed["findings"], landed["verdict"]) == ([finding], "rejected")
    assert landed["reason"].startswith("When last heard")
