import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ground_station.views.headlines import target_headline, trust_headline
from ground_station.views.page import page_view
from onboard.link import frames
from onboard.link.extension import Kind, pack_records, record
from onboard.link.idset import encode_ids
from onboard.link.records.status import State, Trouble
from onboard.link.telemetry import Fix, encode_follow_target, encode_position
from tests.ground_station.air import MAP, ORIGIN, STATUS, Bench, Voice, alarms, camp, identity

HONEST, SPAWNERS, GHOSTS = [1, 2, 3, 4], [5], list(range(20, 60))
LAUNCHED = HONEST + SPAWNERS


def attack(**lies):
    return camp(HONEST, SPAWNERS + GHOSTS) + camp(SPAWNERS + GHOSTS, HONEST, **lies)


def packed(sender, message_id, payload):
    return frames.FrameWriter(sender).pack(message_id, payload, 0)


def test_a_calm_fleet_is_trusted_and_raises_no_alarm():
    state = Bench(LAUNCHED).run(camp(LAUNCHED))
    assert (state["trusted"], state["rejected"], state["alarms"]) == (LAUNCHED, [], [])
    assert identity(state, 1)["ready"]


def test_ghosts_that_outnumber_the_fleet_have_no_vote():
    state = Bench(LAUNCHED).run(attack())
    assert (state["trusted"], state["rejected"]) == (HONEST, SPAWNERS + GHOSTS)
    assert (identity(state, 20)["votes_for"], identity(state, 20)["votes_against"]) == (0, 4)
    assert state["graph"] == {
        "perceived": {"identities": 45, "tau": 45, "algebraic_connectivity": 45},
        "vetted": {"identities": 4, "tau": 4, "algebraic_connectivity": 4},
    }


def test_the_rejected_cannot_move_the_target_or_the_fence_or_raise_alarms():
    lie = STATUS._replace(
        troubles=Trouble.BREACH,
        target_deg=(10, 10),
        origin_deg=(90, 180),
        fence_radius_m=1,
        convergence_range_m=6000,
        duplicates=frozenset(HONEST),
    )
    state = Bench(LAUNCHED).run(attack(status=lie, north_m=5000))
    assert state["fence"] == {"latitude_deg": 47, "longitude_deg": 8, "radius_m": 200}
    assert (state["tracking_error_m"], state["convergence_range_m"]) == (0, 7.5)
    assert set(alarms(state)) == {"drone_rejected", "ghosts"}


def test_the_first_drone_to_report_its_start_is_not_taken_for_the_flock():
    bench, voices = Bench(HONEST), camp(HONEST, status=STATUS._replace(state=State.HOLDING))
    for voice, north_m in zip(voices, (9, -9, 3, -3), strict=True):
        voice.north_m = north_m
    voices[0].status = STATUS
    state = bench.run(voices)
    assert (state["tracking_error_m"], alarms(state)) == (None, {})
    for voice in voices:
        voice.status = STATUS
    assert bench.run(voices)["tracking_error_m"] == 0


def test_the_reason_is_the_one_that_the_witnesses_give():
    seen = STATUS._replace(shared_radio=frozenset([5, 20]), misplaced=frozenset([21]))
    blamed = STATUS._replace(misplaced=frozenset([5]))
    voices = camp(HONEST, [5, 20, 21], status=seen) + camp([5, 20, 21], HONEST, status=blamed)
    state = Bench(LAUNCHED).run(voices)
    assert identity(state, 5)["reason"] == "Shares a radio with another identity"
    assert "does not fit its claimed position" in identity(state, 21)["reason"]


def test_a_hacked_majority_loses_by_vouching_for_ghosts():
    honest, hidden, spawners = [1, 2, 3, 4], [5, 6], [7, 8, 9]
    voices = [Voice(k, {*honest, *hidden}, {*spawners, 20}) for k in honest]
    state = Bench(range(1, 10)).run(voices + camp([*hidden, *spawners, 20], honest))
    assert (state["trusted"], state["rejected"]) == (honest + hidden, [*spawners, 20])
    assert alarms(state)["dissent"]["ids"] == hidden
    assert state["graph"]["vetted"]["tau"] == 2


def test_an_even_split_is_shown_as_a_dispute():
    bench = Bench([1, 2, 3, 4])
    state = bench.run(camp([1, 2], [3, 4]) + camp([3, 4], [1, 2]))
    assert (state["trusted"], state["rejected"]) == ([], [])
    assert alarms(state)["disputed"]["ids"] == [1, 2, 3, 4]
    assert trust_headline(bench.station.fleet).title == "The fleet disagrees"


def test_one_liar_cannot_admit_a_ghost_that_nobody_else_hears():
    bench = Bench(LAUNCHED)
    voices = [Voice(k, set(LAUNCHED)) for k in HONEST] + [Voice(5, {20}, set(HONEST)), Voice(20)]
    bench.run([*voices[:4], Voice(5, set(), set(HONEST))])
    assert bench.run(voices)["rejected"] == [20]


def test_hacked_drones_do_not_take_over_when_the_honest_fall_silent():
    bench, hacked = Bench(range(1, 8)), [5, 6, 7]
    liars = camp([*hacked, 20], HONEST)
    bench.run(camp(HONEST, [*hacked, 20]) + liars)
    state = bench.run(liars, 8)
    assert (state["trusted"], state["rejected"]) == (HONEST, [*hacked, 20])
    assert alarms(state)["silent"]["ids"] == HONEST
    assert state["tracking_error_m"] is None
    assert identity(state, 1)["stale"]
    assert not identity(state, 1)["ready"]


def test_hearing_the_liars_first_does_not_fix_the_verdict():
    bench = Bench(range(1, 8))
    liars = camp([5, 6, 7], HONEST)
    assert bench.run(liars)["rejected"] == HONEST
    assert bench.run(liars + camp(HONEST, [5, 6, 7]))["trusted"] == HONEST


def test_probation_is_not_rejection():
    state = Bench([1, 2, 3]).run([Voice(1, {2}, doubts={3}), Voice(2, {1}, doubts={3}), Voice(3)])
    assert (state["rejected"], identity(state, 3)["reason"]) == ([], "On probation")


def test_a_readmitted_drone_is_trusted_again_and_silent_ghosts_drop_out():
    bench = Bench(LAUNCHED)
    bench.run(attack())
    state = bench.run(camp(LAUNCHED))
    assert (state["trusted"], state["rejected"], state["departed"]) == (LAUNCHED, [], GHOSTS)
    events = [(event.alarm.kind, event.cleared) for event in bench.station.fleet.alarms.events]
    assert events.index(("drone_rejected", False)) < events.index(("drone_rejected", True))


def test_a_stranger_that_the_fleet_trusts_is_critical():
    bench = Bench(HONEST)
    state = bench.run(camp([*HONEST, 9]))
    assert alarms(state)["stranger_trusted"]["severity"] == "critical"


@pytest.mark.parametrize(
    ("state", "troubles", "title"),
    [
        (State.FLOCKING, Trouble(0), "Target lost · 30.0 m off"),
        (State.HOLDING, Trouble.BLIND, "Target lost · 30.0 m off"),
        (State.HOLDING, Trouble(0), "Not flocking"),
        (State.LANDING, Trouble.LOW_BATTERY, "Not flocking"),
    ],
)
def test_the_target_is_lost_only_by_drones_that_should_follow_it(state, troubles, title):
    bench = Bench(HONEST)
    seen = bench.run(
        camp(HONEST, north_m=30, status=STATUS._replace(state=state, troubles=troubles))
    )
    assert target_headline(bench.station.fleet).title == title
    assert ("off_target" in alarms(seen)) == ("lost" in title)


@pytest.mark.parametrize(
    "change",
    [
        {"target_deg": MAP.to_global((80, 0, 0))[:2]},
        {"state": State.HOLDING, "troubles": Trouble.SWARM_LOST},
    ],
    ids=["sent elsewhere", "left behind"],
)
def test_one_drone_far_from_the_flock_does_not_lose_it_the_target(change):
    voices = camp(HONEST)
    voices[0].north_m, voices[0].status = 80, STATUS._replace(**change)
    state = Bench(HONEST).run(voices)
    assert (state["tracking_error_m"], state["target"]["latitude_deg"]) == (0, ORIGIN[0])


def test_two_transmitters_on_one_id_raise_an_alarm_and_are_never_averaged():
    bench, fleet = Bench(LAUNCHED), camp(LAUNCHED)
    bench.run(fleet)
    state = bench.run([Voice(2, north_m=80), *fleet])
    assert alarms(state)["duplicate_id"]["ids"] == [2]
    assert identity(state, 2)["position"]["latitude_deg"] == ORIGIN[0]
    assert "duplicate_id" not in alarms(bench.run(fleet))


@pytest.mark.parametrize("ahead_s", [0, 1, 1000])
@pytest.mark.parametrize("before", [attack, lambda: camp(LAUNCHED)])
def test_reports_forged_under_every_honest_id_cannot_win_the_verdict(ahead_s, before):
    bench = Bench(LAUNCHED)
    bench.run(before())
    forgers = [Voice(k, {*SPAWNERS, *GHOSTS}, set(HONEST)) for k in HONEST]
    state = bench.run(attack(), 4, lambda t: [v.frames(t + ahead_s)[2] for v in forgers])
    assert set(state["trusted"]) <= set(HONEST)
    assert set(state["rejected"]).isdisjoint(HONEST)
    assert state["target"] is None
    assert alarms(state)["duplicate_id"]["ids"] == HONEST
    assert bench.run(attack(), 5)["rejected"] == SPAWNERS + GHOSTS


def test_a_target_s_beacon_is_no_drone_but_a_ghost_cannot_pose_as_one():
    def beacons(time_s):
        fix = Fix(time_s, *MAP.to_global((0, 0, 0)), (0, 0, 0))
        follow = [
            packed(k, frames.FOLLOW_TARGET, encode_follow_target(fix)) for k in (20, 253, 254)
        ]
        return [*follow, packed(254, frames.POSITION, encode_position(fix))]

    state = Bench(LAUNCHED).run(attack(), extra=beacons)
    assert [each["id"] for each in state["identities"]] == LAUNCHED + GHOSTS


@pytest.mark.parametrize("launched", [LAUNCHED, []])
def test_a_log_header_on_the_air_changes_nothing(launched):
    (payload,) = pack_records([record(Kind.LOG_HEADER, encode_ids(frozenset(GHOSTS)))])
    header = packed(255, frames.EXTENSION, payload)
    assert Bench(launched).run(attack(), extra=lambda _: [header])["launched"] == launched


def test_without_a_list_the_fleet_is_those_that_agreed_before_the_flight():
    bench, waiting = Bench([]), STATUS._replace(state=State.WAITING)
    bench.run(camp([1, 2], status=waiting))
    bench.run(camp(LAUNCHED, status=waiting))
    bench.run(camp(LAUNCHED))
    state = bench.run(attack())
    assert (state["launched"], state["launched_from"]) == (LAUNCHED, "assumed")
    assert state["rejected"] == SPAWNERS + GHOSTS
    assert "Assuming 1–5" in alarms(state)["no_launch_list"]["text"]


def test_without_a_list_an_attack_in_progress_gets_no_verdict():
    state = Bench([]).run(attack(), 5)
    assert (state["trusted"], state["rejected"], state["target"]) == ([], [], None)
    assert {each["verdict"] for each in state["identities"]} == {"disputed"}


def test_a_wrong_key_is_explained():
    state = Bench(HONEST, fleet_key=b"a" * 32).run(camp(HONEST, key=b"b" * 32))
    assert state["trusted"] == []
    assert "another fleet key" in alarms(state)["dropped_frames"]["text"]


def test_a_backlog_is_read_whole_but_a_flood_is_cut_back():
    bench, voices = Bench(HONEST), camp(range(1, 251))
    backlog = [b"".join(voice.frames(step * 0.25)) for step in range(4) for voice in voices]
    assert len(bench.station.step(1.0, 0, backlog).heard) >= 3 * len(backlog)
    assert not bench.station.fleet.listener.dropped
    bench.station.step(1.02, 0, backlog)
    assert bench.station.fleet.listener.dropped["flood"] > 0


_RECORDS = st.builds(record, st.sampled_from(Kind), st.binary(max_size=70))
_PAYLOADS = st.one_of(
    st.tuples(st.just(frames.EXTENSION), _RECORDS.map(lambda item: pack_records([item])[0])),
    st.tuples(st.sampled_from([0, 33, 144, 248]), st.binary(max_size=40)),
)
_FRAMES = st.builds(lambda k, pair: packed(k, *pair), st.sampled_from([5, 20, 255]), _PAYLOADS)


@given(st.lists(st.one_of(_FRAMES, st.binary(max_size=40)), max_size=20))
def test_nothing_from_the_air_breaks_the_station(junk):
    bench = Bench(LAUNCHED)
    state = bench.run(camp(HONEST, [5]), 0.75, lambda _: junk)
    assert state["trusted"] == HONEST
    json.dumps(page_view(bench.station.fleet), allow_nan=False)


def test_memory_is_bounded_over_a_long_flight():
    bench = Bench([1, 2])
    bench.run(camp([1, 2]), 150)
    fleet = bench.station.fleet
    assert fleet.history[0].time_s > 25
    assert len(fleet.listener.identities[1].recent_reports) <= 64
