import networkx as nx
import pytest

from onboard.graph.fram import Fram, Row
from onboard.link.identity.enrolment import pack_key
from onboard.link.identity.proof import ticks_of
from onboard.link.identity.seal import make_seal, pack_seal
from onboard.link.records.gossip import encode_row
from tests.fleet import ROUND_S, UNIX_S, Fleet, ProvenVoice, Voice, enrolled_key, own_key

PAPER_EXAMPLE = nx.Graph([(1, 3), (1, 4), (2, 3), (2, 5), (3, 4)])


def fleet_on(graph, own=own_key):
    fleet = Fleet(len(graph), own=own)
    fleet.hears = graph.has_edge
    return fleet


def all_know(fleet, graph):
    wanted = {node: frozenset(graph[node]) for node in graph}
    return all(drone.agent.graph() == wanted for drone in fleet.drones if drone.id in graph)


def rounds_until(fleet, condition):
    for rounds in range(200):
        if condition():
            return rounds
        fleet.run(ROUND_S)
    pytest.fail("it never happened")


def verdicts_match(fleet, graph):
    drones = (drone for drone in fleet.drones if drone.id in graph)
    return all(drone.out and drone.out.trusted == set(graph[drone.id]) for drone in drones)


def numbered(graph):
    return nx.convert_node_labels_to_integers(graph, first_label=1)


@pytest.mark.parametrize(
    "graph",
    [PAPER_EXAMPLE, numbered(nx.path_graph(9)), numbered(nx.grid_2d_graph(4, 5))],
    ids=["the paper's five robots", "line", "grid"],
)
def test_every_drone_has_the_whole_graph_within_its_diameter(graph):
    fleet = fleet_on(graph)
    rounds_until(fleet, lambda: verdicts_match(fleet, graph))
    assert rounds_until(fleet, lambda: all_know(fleet, graph)) <= nx.diameter(graph) + 1
    for _ in range(12):
        assert all_know(fleet.run(0.5), graph)


def test_the_graph_follows_a_drone_that_leaves():
    graph = numbered(nx.cycle_graph(8))
    fleet = fleet_on(graph).run(2)
    assert all_know(fleet, graph)
    graph.remove_node(4)
    assert rounds_until(fleet, lambda: verdicts_match(fleet, graph)) <= 22
    assert rounds_until(fleet, lambda: all_know(fleet, graph)) <= nx.diameter(graph) + 1


def test_a_hidden_relay_cannot_add_an_edge_to_a_drone_heard_first_hand():
    fleet = Fleet(3)
    relay = Voice(fleet, 9)
    forged = [Row(2, 30_000, 0, frozenset({1, 3, 9, 50})), Row(50, 1, 0, frozenset({1, 2, 9}))]

    def lie():
        relay.say((20, 0, -15), records=[relay.report({1, 2, 3, 50}), *map(encode_row, forged)])

    graph = fleet.run(3, lie).first.agent.graph()
    assert graph[2] == {1, 3, 9}
    assert graph[1] == {2, 3, 9}
    # All that it has gained is a drone that hangs on its own word.
    assert graph[50] == {9}


def test_rows_from_an_untrusted_neighbour_are_ignored():
    fram, heard = Fram(1, 5, 0.5), frozenset({2, 3})
    first_hand = [Row(2, 1, 0, frozenset({1, 7})), Row(3, 1, 0, frozenset({1}))]
    fram.update(0, heard, frozenset({2}), first_hand, [(3, Row(7, 1, 0, frozenset({2})))])
    assert fram.graph() == {1: {2}, 2: {1}}


def test_a_forged_sequence_number_blocks_the_real_row_only_until_it_ages():
    fram, near = Fram(1, 5, 0.5), frozenset({2})
    fram.update(0, near, near, [], [(2, Row(7, 30_000, 0, frozenset()))])
    for second in range(1, 8):
        real = Row(7, second, 0, frozenset({2}))
        fram.update(second, near, near, [Row(2, second, 0, frozenset({1, 7}))], [(2, real)])
    assert fram.graph()[7] == {2}


def test_nothing_is_relayed_when_everyone_hears_everyone():
    fram, others = Fram(1, 5, 0.5), frozenset({2, 3})
    rows = [Row(2, 1, 0, frozenset({1, 3})), Row(3, 1, 0, frozenset({1, 2}))]
    fram.update(0, others, others, rows, [])
    assert fram.rows_to_relay(0, 16, {row.origin: row.trusted for row in rows}) == []


def test_drones_without_keys_still_relay_each_others_rows():
    graph = numbered(nx.path_graph(4))
    assert all_know(fleet_on(graph, own=lambda _: None).run(2), graph)


@pytest.mark.parametrize("own", [own_key, enrolled_key])
@pytest.mark.parametrize("seal", ["none", "the relay's own", "the origin's, for another row"])
def test_a_relay_cannot_misreport_a_far_drone(own, seal):
    graph = nx.Graph([(1, 2), (2, 3), (3, 4), (1, 9)])
    fleet = Fleet(4, own=own)
    fleet.hears = graph.has_edge
    relay = ProvenVoice(fleet.run(2), 9, own(9))

    def lie():
        key = own(3) if seal.startswith("the origin") else own_key(3, b"thief")
        sealed = make_seal(key.private, 3, 30_000, ticks_of(UNIX_S + fleet.time_s), frozenset({4}))
        appendix = b"" if seal == "none" else pack_seal(sealed) + pack_key(key.public)
        trusted = frozenset({4} if seal == "the relay's own" else {9})
        row = encode_row(Row(3, 30_000, 0, trusted), appendix)
        relay.say((20, 0, -15), records=[relay.report({1, 3}), row])

    assert fleet.run(8, lie).first.agent.graph()[3] == {2, 4}
    assert fleet.first.agent.dropped["forged row"] > 100
