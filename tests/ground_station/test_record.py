"""Headlines, alarms, rows and the map tell one true story. Time is driven by hand."""

import pytest

from ground_station.assessment.record import Fact, Record
from ground_station.commander import Instruction
from ground_station.debrief.incidents import by_subject
from ground_station.state import commands_state
from ground_station.views.page import page_view
from onboard.base.release import VERSION
from onboard.errors import InputError
from onboard.link.records import doubts
from onboard.link.records.alert import Alert, encode_alert
from onboard.link.records.commands import Result, Verb
from onboard.link.records.condition import Condition, Quality, encode_condition
from onboard.link.records.evidence import Doubt, encode_evidence
from onboard.link.records.evidence import Reason as Why
from onboard.link.records.ranges import FalsePosition, encode_located
from onboard.link.records.reasons import Reason, in_words, item_and_band
from onboard.link.records.release import encode_release
from onboard.link.records.status import State, Trouble
from onboard.route.plan_file import parse_plan
from tests.ground_station.air import MAP, STATUS, Bench, alarms, camp, identity
from tests.ground_station.plans import plan_text

FLEET = [1, 2, 3, 4, 5, 6]


@pytest.fixture
def bench():
    return Bench(FLEET, operator_key=b"k" * 32)


def view(bench):
    return page_view(bench.station.fleet)


def headline(bench, which):
    return view(bench)["headlines"][which]


def put(voices, state, *drones, **more):
    for voice in voices:
        if voice.id in drones:
            voice.status = voice.status._replace(state=state)
            vars(voice).update({"armed": state not in (State.WAITING, State.ENDED)} | more)
    return voices


def shutting_out(*drones):
    rest = [k for k in FLEET if k not in drones]
    return sorted(camp(rest, drones) + camp(drones), key=lambda voice: voice.id)


def order(bench, voices, verb, drones=None, **more):
    given = bench.station.instruct(Instruction(verb, **more), drones and frozenset(drones))
    bench.answer(given, voices)
    return given


@pytest.mark.parametrize(("expelled", "other"), [(1, 5), (5, 1)])
def test_each_rejected_drone_has_its_own_cause_and_the_one_to_deal_with_is_first(
    bench, expelled, other
):
    voices = shutting_out(1, 5)
    bench.run(voices)
    order(bench, voices, Verb.EXPEL, ids=frozenset([expelled]))
    state, trust = bench.run(voices), headline(bench, "trust")
    assert trust["title"] == "1 drone rejected, 1 expelled"
    assert trust["detail"].startswith(
        f"Drone {other}, still flying: radio signal fails vetting. "
        f"Drone {expelled}, still flying: expelled by the operator"
    )
    assert [alarms(state)[kind]["ids"] for kind in ("drone_rejected", "expelled")] == [
        [other],
        [expelled],
    ]
    before = ["before it was expelled: radio signal fails vetting"]
    assert identity(state, expelled)["findings"] == before
    assert view(bench)["rejected_drones"] == [other, expelled]
    bench.run(put(voices, State.WAITING, other))
    assert view(bench)["rejected_drones"] == [expelled, other]


@pytest.mark.parametrize("down", [State.WAITING, State.ENDED])
@pytest.mark.parametrize("aloft", [State.HOLDING, State.RELEASED, State.WAITING])
def test_the_fleet_is_not_ready_while_one_drone_is_still_up(bench, down, aloft):
    voices = camp(FLEET)
    bench.run(voices)
    state = bench.run(put(put(voices, down, 1, 2, 3, 5, 6), aloft, 4, armed=True))
    assert headline(bench, "target")["title"] == "5 landed, 1 still flying"
    assert identity(state, 1)["activity"] == "landed"
    bench.run([voice for voice in voices if voice.id != 4], 10)
    assert headline(bench, "target")["detail"].endswith("Drone 4: silent")
    bench.run(put(voices, down, 4))
    expected = "All 6 ready" if down is State.WAITING else "6 landed"
    assert headline(bench, "target")["title"] == expected


def left_behind_and_admitted(bench):
    voices = shutting_out(3)
    bench.run(camp(FLEET))
    order(bench, camp(FLEET), Verb.EXPEL, ids=frozenset([3]))
    bench.run(put(voices, State.HOLDING, 3, north_m=-75), 30)
    order(bench, voices, Verb.ADMIT, ids=frozenset([3]))
    return voices


def test_an_admitted_drone_is_vetted_again_and_catches_up_with_no_alarm(bench):
    voices = left_behind_and_admitted(bench)
    drone = identity(bench.run(voices, 7), 3)
    assert (drone["verdict"], drone["reason"]) == ("unvetted", "Admitted, and being vetted again")
    assert (drone["evidence"], drone["findings"]) == (None, [])
    assert set(view(bench)["series"]["evidence"][3]) == {"e", " "}, "only +7, and a gap"
    voices, doing = camp(FLEET), []
    for north_m in range(-75, 1, 3):
        doing.append(identity(bench.run(put(voices, State.FLOCKING, 3, north_m=north_m), 1), 3))
    assert {each["activity"] for each in doing[:20]} == {"catching_up"}
    assert (doing[-1]["activity"], doing[-1]["verdict"]) == ("flocking", "trusted")
    # The voice jumps about as no drone could, which looks like two transmitters.
    assert {each.alarm.kind for each in bench.station.fleet.alarms.events} <= {"duplicate_id"}


def test_those_two_excuses_run_out(bench):
    voices = left_behind_and_admitted(bench)
    assert alarms(bench.run(voices, 25))["drone_rejected"]["ids"] == [3]
    state = bench.run(put(camp(FLEET), State.FLOCKING, 3, north_m=-75), 20)
    assert "off_target" in alarms(state)


def launched_then_one_landed(bench):
    voices = put(camp(FLEET), State.WAITING, *FLEET)
    bench.run(voices)
    bench.run(put(voices, State.FLOCKING, 1, 2, 3, 4, 5))
    bench.run(put(put(voices, State.HOLDING, 1, 2, 4, 5), State.WAITING, 3))
    return voices


@pytest.mark.parametrize("verb", [Verb.START, Verb.TAKEOFF])
def test_a_drone_that_has_landed_stays_down_unless_it_is_chosen(bench, verb):
    voices = launched_then_one_landed(bench)
    started = bench.station.command(verb)
    assert started.command.recipients == {1, 2, 4, 5, 6}, "6 has yet to take off with the rest"
    assert started.state()["notes"] == ["Drone 3 will stay down unless chosen"]
    assert bench.station.command(verb, frozenset([3])).command.recipients == {3}
    assert 3 in bench.station.command(Verb.HOLD).command.recipients
    bench.run(put(voices, State.WAITING, *FLEET))
    assert bench.station.command(verb).command.recipients == set(FLEET), "a new sortie"


def test_nor_does_it_launch_by_a_station_that_joined_later_or_while_it_is_landing(bench):
    bench.run(put(camp(FLEET), State.WAITING, 3)[2:3])
    bench.run(put(put(camp(FLEET), State.WAITING, 3), State.LANDING, 4))
    assert bench.station.command(Verb.START).command.recipients == {1, 2, 5, 6}


def test_nor_does_one_that_landed_while_the_question_was_open(bench):
    bench.run(put(camp(FLEET), State.WAITING, *FLEET))
    start = Instruction(Verb.START)
    assert bench.station.instruct(start, may_launch=frozenset([2])).recipients == {2}
    with pytest.raises(InputError, match="drones 1–6 will stay down"):
        bench.station.instruct(start, may_launch=frozenset())


def test_a_drone_that_came_down_without_gnss_is_to_be_searched_for(bench):
    voices = camp(FLEET)
    bench.run(voices)
    lost = [encode_condition(Condition(Quality.LOST))]
    bench.run(put(voices, State.RELEASED, 5, has_position=False, records=lost), 10)
    bench.run(put(voices, State.ENDED, 5), 1)
    state = bench.run([voice for voice in voices if voice.id != 5], 60)
    drone = identity(state, 5)
    assert (drone["activity"], drone["height_m"], drone["position_age_s"]) == ("landed", None, 71)
    assert drone["search"].startswith("search downwind of 47.000000, 8.000000, up to 84 m")
    assert view(bench)["map"]["silent"][5]["radius_m"] == 84.5, "it stopped growing at the landing"
    assert list(alarms(state)) == ["lost"]
    assert "Drone 5: down, place unknown" in headline(bench, "target")["detail"]


def test_drones_that_are_sent_aside_are_drawn_so_until_they_rejoin_or_land(bench):
    voices, place = camp(FLEET), MAP.to_global((40, 0, 0))[:2]
    bench.run(voices)
    order(bench, voices, Verb.TARGET, [4], target=place)
    route = parse_plan(plan_text(MAP, [(0, 20), (20, 20)], 15))
    bench.answer(order(bench, voices, Verb.ROUTE, [2], route=route), voices)
    state, drawn = bench.run(put(voices, State.FLOCKING, 2, 4, north_m=40)), view(bench)["map"]
    by_route, to_place = drawn["asides"]
    assert (by_route["drones"], len(by_route["route"]["waypoints"])) == ([2], 2)
    assert (to_place["drones"], to_place["destination"]) == ([4], pytest.approx(place))
    assert (drawn["route"], drawn["destination"], state["tracking_error_m"]) == (None, None, 0)
    assert "Drones 2, 4: sent aside" in headline(bench, "target")["detail"]
    bench.run(put(voices, State.WAITING, 2))
    assert [each["drones"] for each in view(bench)["map"]["asides"]] == [[4]]
    order(bench, voices, Verb.HOME)
    assert (identity(bench.run(voices), 4)["activity"], view(bench)["map"]["asides"]) == (
        "catching_up",
        [],
    )


def test_a_command_that_nobody_accepts_is_a_failure_that_names_the_silent(bench):
    voices = camp(FLEET)
    bench.run(voices)
    bench.answer(bench.station.command(Verb.HOLD), voices[:2], Result.NOT_IN_CONTROL)
    assert commands_state(bench.station.fleet)[0]["outcome"] == "pending"
    bench.run(voices, 13)
    (listed,) = commands_state(bench.station.fleet)
    assert (listed["outcome"], listed["unanswered"]) == ("failed", [3, 4, 5, 6])
    assert listed["text"] == "Hold failed: accepted by 0 of 6. Not in control: 1, 2. No answer: 3–6"


def test_so_is_a_route_that_too_few_received_to_begin(bench):
    voices = camp(FLEET)
    bench.run(voices)
    route = Instruction(Verb.ROUTE, route=parse_plan(plan_text(MAP, [(0, 20)], 15)))
    bench.answer(bench.station.instruct(route), voices[:2])
    bench.run(voices, 15)
    (listed,) = commands_state(bench.station.fleet)
    assert listed["text"].startswith("Route failed: accepted by 0 of 6. Had the route, never begun")


@pytest.mark.parametrize(("witnesses", "named"), [(5, [6]), (1, []), (0, [])])
def test_a_forger_is_named_as_a_drone_that_can_be_landed_or_not_at_all(bench, witnesses, named):
    ghosts = list(range(40, 50))
    voices = camp(FLEET[:5], [6, *ghosts]) + camp([6, *ghosts])
    chain = [Doubt(48, Why.SAME_RADIO, 41, 5, 5), Doubt(41, Why.SAME_RADIO, 6, 5, 5)]
    for voice in voices[:5]:
        voice.records = [encode_alert(Alert(frozenset([2]), suspects=frozenset([48])))]
        voice.records += [encode_evidence(chain)] * (voice.id <= witnesses)
    alarm = alarms(bench.run(voices))["forgery"]
    assert (alarm["subjects"], "radio of" in alarm["text"]) == (named, bool(named))


@pytest.mark.parametrize(("witnesses", "is_shown"), [(1, False), (2, True), (5, True)])
def test_a_false_position_gives_way_to_the_place_that_witnesses_measured(
    bench, witnesses, is_shown
):
    voices = camp(FLEET)
    for voice in voices:
        voice.north_m = 10 * (voice.id % 6)
        found = {6: FalsePosition((53, 0, 0), 0.5)}
        voice.records = [encode_located(found)] * (voice.id <= witnesses)
    state = bench.run(voices)
    assert ("false_position" in alarms(state)) == is_shown
    assert (headline(bench, "trust")["tone"] == "caution") == is_shown
    assert bool(identity(state, 6)["measured_position"]) == is_shown
    assert state["closest_pair"]["distance_m"] == pytest.approx(3 if is_shown else 10, abs=0.05)


@pytest.mark.parametrize("state", [State.RELEASED, State.WAITING])
def test_a_drone_that_px4_has_flown_out_of_the_fence_is_in_breach(bench, state):
    voices = put(camp(FLEET), state, 2, armed=True, north_m=STATUS.fence_radius_m + 5)
    assert alarms(bench.run(voices))["breach"]["severity"] == "critical"
    (breach,) = by_subject(bench.station.fleet.record.events(), {})["breaches"]
    assert (breach["id"], breach["beyond_m"]) == (2, pytest.approx(5, abs=0.02))


@pytest.mark.parametrize(("witnesses", "is_shown"), [(2, False), (3, True)])
def test_a_claim_that_most_find_impossible_is_named_and_cannot_lose_the_target(
    bench, witnesses, is_shown
):
    voices = put(camp(FLEET), State.FLOCKING, 6, north_m=90)
    for voice in voices[:witnesses]:
        voice.records = [doubts.encode_doubts({6: doubts.Doubt.OFF_TRACK})]
    state = bench.run(voices)
    assert set(alarms(state)) == {"implausible" if is_shown else "off_target"}
    assert bool(identity(state, 6)["implausible"]) == is_shown


def test_a_mix_of_releases_is_shown(bench):
    voices = camp(FLEET, records=[encode_release(VERSION)])
    voices[1].records = [encode_release("0.2.9")]
    state = bench.run(voices)
    assert (identity(state, 2)["release"], alarms(state)["mixed_releases"]["ids"]) == ("0.2.9", [2])


def test_silence_in_the_air_clears_no_trouble(bench):
    voices = camp(FLEET)
    voices[0].status = STATUS._replace(troubles=Trouble.LOW_BATTERY)
    bench.run(voices)
    assert set(alarms(bench.run(voices[1:], 20))) == {"low_battery", "silent"}


def test_a_refusal_has_numbers_and_words():
    words = in_words(Reason.ITEM_HEIGHT, item_and_band(7, 2.5, 120))
    assert words == "the height of item 7 is outside the fence, which allows 2.5 to 120 m"
    for reason in Reason:
        for detail in (0, *State, sum(Trouble)):
            assert not set("`_{") & set(in_words(reason, detail))


def test_a_fact_that_flickers_cannot_push_another_out_of_the_record():
    record = Record()
    record.update(0, [Fact("breach", frozenset([1]), "")])
    for time_s in range(1, 5000):
        record.update(time_s, [Fact("breach", frozenset([2]), "")] * (time_s % 2))
    events = record.events()
    assert (events[0].first.ids, len(events), events[-1].until_s) == ({1}, 33, None)
