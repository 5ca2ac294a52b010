from onboard.peers import far_founders as far
from tests.fleet import Fleet, ProvenVoice, own_key


def flying_in_a_line():
    """Each of six drones hears only the next three on either side."""
    fleet = Fleet(6, own=own_key)
    fleet.hears = lambda receiver, sender: abs(receiver - sender) <= 3
    return fleet.engage().run(2)


def test_drones_that_took_off_out_of_earshot_are_no_newcomers_when_they_meet():
    fleet = flying_in_a_line()
    fleet.hears = lambda receiver, sender: True
    stranger = ProvenVoice(fleet, 9, own_key(9))
    fleet.run(2, lambda: stranger.say((30, 0, -15)))
    around = fleet.first.out.around
    assert (around.trusted, around.newcomers) == ({2, 3, 4, 5, 6, 9}, {9})


def test_a_ghost_gains_nothing_by_borrowing_a_far_drones_id():
    fleet = flying_in_a_line()
    ghost = ProvenVoice(fleet, 5, own_key(5, b"thief"))

    def borrow():
        line, fleet.hears = fleet.hears, lambda receiver, sender: receiver == 1
        ghost.say((30, 0, -15))
        fleet.hears = line

    fleet.run(2, borrow)
    assert fleet.first.out.around.newcomers == {5}


def far_founders(neighbours, sponsors):
    """Of drone 1. `sponsors` gives, for each far id, the drones that have an edge with it."""
    near = frozenset(range(1, neighbours + 2))
    graph = {k: near - {k} for k in near} | {k: frozenset(each) for k, each in sponsors.items()}
    for drone, each in sponsors.items():
        graph |= {k: graph[k] | {drone} for k in each}
    return far.far_founders(graph, near - {1}, near)


def test_one_relay_cannot_invent_founders_in_a_wide_fleet():
    invented = {30: {2}, 31: {2, 30}, 32: {2, 30, 31}}
    assert far_founders(4, {20: {3, 4}, 21: {5, 20}, **invented}) == {20, 21}


def test_no_minority_can_invent_founders_where_all_hear_all():
    assert not far_founders(12, {30: {2, 3, 4, 5, 6}})
