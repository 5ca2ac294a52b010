import pytest

from onboard.link.records.alert import Alert, encode_alert
from onboard.link.records.status import Trouble
from tests.ground_station.air import STATUS, Bench, alarms, camp

FLEET = [1, 2, 3, 4, 5, 6]


def rejecting(*hacked, ghosts=()):
    honest = [k for k in FLEET if k not in hacked]
    return camp(honest, [*hacked, *ghosts]) + camp([*hacked, *ghosts])


def history(bench, kind):
    return [each.cleared for each in bench.station.fleet.alarms.events if each.alarm.kind == kind]


def test_an_acknowledged_alarm_stands_until_a_further_drone_makes_it_news():
    bench = Bench(FLEET)
    assert not alarms(bench.run(rejecting(6)))["drone_rejected"]["acknowledged"]
    assert bench.station.fleet.alarms.acknowledge("drone_rejected")
    assert alarms(bench.run(rejecting(6), 40))["drone_rejected"]["acknowledged"]
    assert not alarms(bench.run(rejecting(5, 6)))["drone_rejected"]["acknowledged"]
    assert not bench.station.fleet.alarms.acknowledge("silent")


def test_a_drone_that_joined_the_alarm_while_the_operator_reached_for_it_is_still_news():
    bench = Bench(FLEET)
    bench.run(rejecting(5, 6))
    bench.station.fleet.alarms.acknowledge("drone_rejected", frozenset([6]))
    assert not alarms(bench.run(rejecting(5, 6), 1))["drone_rejected"]["acknowledged"]


def test_ghosts_that_change_their_ids_are_acknowledged_once():
    bench = Bench(FLEET)
    bench.run(rejecting(6, ghosts=[20]))
    bench.station.fleet.alarms.acknowledge("ghosts")
    assert alarms(bench.run(rejecting(6, ghosts=[21, 22])))["ghosts"]["acknowledged"]


def test_a_drone_that_switches_a_trouble_on_and_off_makes_one_alarm_and_one_entry():
    bench, voices = Bench(FLEET), camp(FLEET)

    def breach(seconds, troubles=Trouble.BREACH):
        voices[0].status = STATUS._replace(troubles=troubles)
        return alarms(bench.run(voices, seconds))

    breach(1)
    bench.station.fleet.alarms.acknowledge("breach")
    for _ in range(10):
        assert "breach" not in breach(1, Trouble(0))
        assert breach(1)["breach"]["acknowledged"]
    assert history(bench, "breach") == [False]
    breach(31, Trouble(0))
    assert not breach(1)["breach"]["acknowledged"]
    assert history(bench, "breach") == [False, True, False]


def test_silence_is_critical_only_for_a_believed_drone_in_the_air():
    def severity(voices):
        bench = Bench(FLEET)
        bench.run(voices)
        return alarms(bench.run(voices[:-1], 4))["silent"]["severity"]

    assert severity(camp(FLEET)) == "critical"
    assert severity(camp(FLEET, armed=False)) == "warning"
    assert severity(rejecting(6)) == "warning"


@pytest.mark.parametrize(
    ("trouble", "kind"),
    [(Trouble.POSITION_BAD, "position_bad"), (Trouble.TARGET_LOST, "target_lost")],
)
def test_a_trouble_has_its_own_alarm_and_none_is_called_target_lost(trouble, kind):
    voices = camp(FLEET)
    voices[2].status = STATUS._replace(troubles=trouble)
    (alarm,) = Bench(FLEET).run(voices)["alarms"]
    assert (alarm["kind"], alarm["severity"], alarm["ids"]) == (kind, "critical", [3])
    assert "target lost" not in alarm["text"].lower()


@pytest.mark.parametrize(
    ("suspects", "severity", "named"),
    [
        ([{6}], "warning", False),
        ([{6}, {6}], "critical", False),
        ([{6, 4}, {6, 5}, {6}, {6, 1}], "critical", True),
        ([{6, 5}] * 4, "critical", False),
    ],
)
def test_a_forger_is_named_only_when_enough_witnesses_single_it_out(suspects, severity, named):
    voices = camp(FLEET)
    for voice, loud in zip(voices, suspects, strict=False):
        voice.records = [encode_alert(Alert(frozenset([2, 3]), suspects=frozenset(loud)))]
    state = Bench(FLEET).run(voices)
    alarm = alarms(state)["forgery"]
    assert (alarm["severity"], alarm["ids"], state["trusted"]) == (severity, [2, 3], FLEET)
    assert ("radio of 6" in alarm["text"], alarm["subjects"]) == (named, [6] * named)


def test_a_forger_that_keeps_changing_its_victim_is_acknowledged_once():
    bench, voices = Bench(FLEET), camp(FLEET)
    for victim in FLEET:
        for voice in voices:
            voice.records = [encode_alert(Alert(frozenset([victim])))]
        assert alarms(bench.run(voices, 1))["forgery"]["acknowledged"] == (victim > 1)
        bench.station.fleet.alarms.acknowledge("forgery")
    assert history(bench, "forgery") == [False]


def test_drones_that_take_turns_in_an_alarm_are_each_acknowledged_once():
    bench, voices, news = Bench(FLEET), camp(FLEET), []
    for turn in (0, 1, 0, 1):
        voices[turn].status, voices[1 - turn].status = (
            STATUS._replace(troubles=Trouble.BREACH),
            STATUS,
        )
        news.append(not alarms(bench.run(voices, 1))["breach"]["acknowledged"])
        bench.station.fleet.alarms.acknowledge("breach")
    assert news == [True, True, False, False]


def test_the_rejected_and_their_ghosts_cannot_cry_forgery():
    voices = rejecting(6, ghosts=[20, 21, 22])
    for voice in voices[5:]:
        voice.records = [encode_alert(Alert(*[frozenset([1])] * 4))]
    assert set(alarms(Bench(FLEET).run(voices))) == {"drone_rejected", "ghosts"}
