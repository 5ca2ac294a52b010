import networkx as nx

from onboard.swarm.beyond import FarFounders
from tests.fleet import Fleet, ProvenVoice, own_key


def flying_in_a_line():
    """Each of five drones hears only the next on either side."""
    fleet = Fleet(5, own=own_key)
    fleet.hears = nx.path_graph(range(1, 6)).has_edge
    return fleet.engage().run(2)


def test_drones_that_took_off_out_of_earshot_are_no_newcomers_when_they_meet():
    fleet = flying_in_a_line()
    fleet.hears = lambda receiver, sender: True
    stranger = ProvenVoice(fleet, 9, own_key(9))
    fleet.run(2, lambda: stranger.say((30, 0, -15)))
    survey = fleet.first.agent.survey
    assert (survey.trusted, survey.newcomers) == ({2, 3, 4, 5, 9}, {9})


def test_a_ghost_gains_nothing_by_borrowing_a_far_drones_id():
    fleet = flying_in_a_line()
    ghost = ProvenVoice(fleet, 5, own_key(5, b"thief"))

    def borrow():
        line, fleet.hears = fleet.hears, lambda receiver, sender: receiver == 1
        ghost.say((30, 0, -15))
        fleet.hears = line

    fleet.run(2, borrow)
    assert fleet.first.agent.survey.newcomers == {5}


def test_a_minority_of_relays_cannot_invent_far_founders():
    def far_founders(relays):
        graph = {
            k: frozenset({1, 2, 3, 4} - {k} | ({9} if k in relays else set())) for k in range(1, 5)
        }
        founders = FarFounders(1)
        founders.take_off(graph | {9: frozenset(relays)}, frozenset({2, 3, 4}), lambda _: b"key")
        return founders.among(frozenset({9}), lambda _: b"key")

    assert not far_founders({2})
    assert far_founders({2, 3}) == {9}
