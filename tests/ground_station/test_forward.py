import pytest
from pymavlink.dialects.v20 import common as mavlink

from ground_station.live.forward import as_frames, as_traffic
from tests.ground_station.air import MAP, Bench, Voice, camp


def traffic(bench):
    sent = as_traffic(bench.station.fleet.picture, mavlink.MAVLink(None, srcComponent=1))
    return mavlink.MAVLink(None).parse_buffer(b"".join(sent))


def callsigns(bench):
    return [message.callsign for message in traffic(bench)[1:]]


def test_every_real_aircraft_is_shown_and_marked_but_no_ghost():
    bench, honest = Bench([1, 2, 3, 4, 200]), [1, 2, 3, 4, 9]
    bench.run(camp(honest, [200, 20]) + camp([200, 20], honest, north_m=30))
    assert callsigns(bench) == ["D1", "D2", "D3", "D4", "D9 NEW", "D200 REJ"]
    rejected = traffic(bench)[-1]
    place = (rejected.lat / 1e7, rejected.lon / 1e7, rejected.altitude / 1e3)
    assert MAP.to_ned(*place) == pytest.approx((30, 0, -15), abs=0.02)


def test_a_silent_drone_stays_with_the_age_of_its_position():
    bench, fleet = Bench([1, 2, 3]), camp([1, 2, 3])
    bench.run(fleet)
    bench.run(fleet[:2], 4)
    assert [(each.callsign, each.tslc) for each in traffic(bench)[2:]] == [("D2", 0), ("D3 SIL", 4)]


@pytest.mark.parametrize("fleet", [[1, 2], [252, 253]])
def test_no_frame_comes_from_a_drone_s_id_so_none_can_become_its_link(fleet):
    bench = Bench(fleet)
    bench.run(camp(fleet))
    heartbeat, *_ = messages = traffic(bench)
    (carrier,) = {message.get_srcSystem() for message in messages}
    # QGroundControl hands a frame from id 0 to every vehicle.
    assert carrier not in (0, 255, *fleet)
    assert (heartbeat.type, heartbeat.base_mode) == (mavlink.MAV_TYPE_ANTENNA_TRACKER, 0)


def test_own_frames_include_the_rejected_but_not_an_id_with_two_transmitters():
    bench, voices = Bench([1, 2, 3, 4, 5]), camp([1, 2, 3, 4], [5, 20]) + camp([5, 20])
    bench.run(voices)
    bench.run([Voice(2, north_m=80), *voices])
    sent = as_frames(bench.station.fleet.picture, bench.heard)
    assert {(frame[5], frame[7]) for frame in sent} == {
        (drone, message) for drone in (1, 3, 4, 5) for message in (0, 33)
    }
