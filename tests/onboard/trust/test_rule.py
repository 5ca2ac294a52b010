import pytest

import crowdvet
from tests.fleet import Fleet, ProvenVoice, own_key


class Recorded(crowdvet.Rule):
    """Trusts whoever scored well last."""

    def __init__(self):
        self.last, self.votes, self.is_broken = {}, {}, False
        rules.append(self)

    def trusted(self, time_s, scores, votes):
        self.last, self.votes = self.last | scores, votes
        return None if self.is_broken else [200, *(k for k, x in self.last.items() if x > 0.5)]


rules = []


@pytest.fixture
def fleet(monkeypatch):
    monkeypatch.setattr(crowdvet, "Recorded", Recorded, raising=False)
    rules.clear()
    return Fleet(3, own=own_key, trust={"rule": "crowdvet:Recorded"})


def test_a_rule_decides_and_is_given_every_neighbours_scores_and_verdicts(fleet):
    ghost = ProvenVoice(fleet, 9, own_key(9), score=0.2)
    fleet.run(0.3, lambda: ghost.say((9, 0, -15), records=[ghost.report({2}, {1})]))
    assert (fleet.first.out.trusted, fleet.first.out.around.newcomers) == ({2, 3}, set())
    assert rules[0].last == {2: 1, 3: 1, 9: 0.2}
    assert rules[0].votes == {2: {1, 3}, 3: {1, 2}, 9: {2}}


def test_a_fault_in_a_rule_is_counted_and_its_last_verdicts_stand(fleet):
    fleet.run(0.3)
    rules[0].is_broken = True
    assert fleet.run(0.5).first.out.trusted == {2, 3}
    assert fleet.first.agent.dropped == {"trust.rule raised TypeError": 10}


@pytest.mark.parametrize("name", ["nowhere:Rule", "crowdvet:Rule", "crowdvet:Scorer", "Rule"])
def test_a_rule_that_cannot_be_built_is_refused_by_name(name):
    with pytest.raises(crowdvet.InputError, match=r"trust\.rule"):
        Fleet(trust={"rule": name})
