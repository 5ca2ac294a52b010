"""The studies of how fast and how surely each defence finds the spoofed robots."""

from itertools import product
from typing import Annotated, Any, get_args

from pydantic import Field

from onboard.trust import theorem_rounds
from sitl.scenario.attack import Lie
from sitl.studies import estimates
from sitl.studies.network import Network
from sitl.studies.options import Count, Epsilon, Rule, Sampled, Seeded
from sitl.studies.pool import Pool
from sitl.studies.result import Chart, Result
from sitl.studies.rounds import fewest_rounds, mean_rounds, tally
from sitl.studies.trials import Attack, Setting

_TABLE_I = {"solo": {10: 22, 100: 32, 1000: 43}, "paper": {10: 10, 100: 7, 1000: 6}}
_RING = 20
_TAUS = (2, 3, 4, 5, 6, 7)
_VOTING_RULES: tuple[Rule, ...] = ("crowd", "paper")
_NETWORKS = {
    "complete": Network(10, 5, 100),
    "complete, τ = 1": Network(7, 6, 15),
    "no attack": Network(10, 0, 0),
    "ring, τ = 2": Network(_RING, 0, 12, reach=1),
    "ring, τ = 4": Network(_RING, 0, 12, reach=3),
    "ring, hidden": Network(_RING, 4, 12, reach=3),
}


class Searched(Seeded):
    trials: Count | None = Field(
        None, description="trials for each count of rounds (default: 20 to 100000, by their cost)"
    )

    def trials_for(self, setting: Setting) -> int:
        network = setting.network
        # A large fleet goes from always failing to always succeeding within a round or two.
        affordable = min(max(12_000_000 // (network.legit * network.robots), 20), 1000)
        return self.trials or (100_000 if setting.defence == "solo" else affordable)


class RoundsOptions(Searched):
    legit: Count = Field(10, description="legitimate robots")
    hidden: int | None = Field(None, ge=0, description="hidden adversaries (default: half as many)")
    spoofed: int | None = Field(
        None, ge=0, description="spawners and ghosts (default: ten times as many)"
    )
    epsilon: Epsilon = Field(1 / 3, description="an observation is right with probability 1/2 + ε")
    lies: Attack = Field("invert", description="what every adversary reports")
    defence: Rule = Field("crowd", description="the vetting rule")


def rounds(options: RoundsOptions, pool: Pool) -> Result:
    """the fewest rounds at which all robots are wholly right in half of the trials"""
    hidden = options.legit // 2 if options.hidden is None else options.hidden
    spoofed = 10 * options.legit if options.spoofed is None else options.spoofed
    network = Network(options.legit, hidden, spoofed)
    setting = Setting(network, options.epsilon, options.defence, options.lies)
    trials = options.trials_for(setting)
    search = fewest_rounds(pool, setting, trials, options.seed)
    rows = [
        {"rounds": count, "trials": tried.trials} | estimates.rate("success", *tried)
        for count, tried in sorted(search.tried.items())
    ]
    findings: dict[str, Any] = {"hidden": hidden, "spoofed": spoofed, "tau": network.tau()}
    findings |= {"trials": trials, "rounds": search.rounds}
    if search.rounds is None:
        findings["note"] = "no number of rounds is enough against this many hidden adversaries"
    title = f"{options.defence} against {options.lies}, {options.legit} legitimate robots"
    return Result(title, rows, Chart("rounds", "success"), findings)


class TableOptions(Searched):
    legit: tuple[Count, ...] = Field(
        (10, 100), description="the columns; the paper's third is 1000"
    )


def table(options: TableOptions, pool: Pool) -> Result:
    """Table I: rounds needed alone and with vetting"""
    # Nothing that an adversary can send hurts a plain majority more than `invert`.
    cases: list[tuple[Rule, Lie]] = [("solo", "invert"), ("paper", "invert")]
    cases += [("crowd", lie) for lie in get_args(Lie)]
    rows = []
    for network in [Network(legit, legit // 2, 10 * legit) for legit in options.legit]:
        for defence, lie in cases:
            setting = Setting(network, 1 / 3, defence, lie)
            trials = options.trials_for(setting)
            rows.append(
                {
                    "legit": network.legit,
                    "defence": defence,
                    "lies": lie,
                    "trials": trials,
                    "rounds": fewest_rounds(pool, setting, trials, options.seed).rounds,
                    "published": _TABLE_I.get(defence, {}).get(network.legit),
                }
            )
    title = "Rounds until every robot is right in half of the trials (Table I)"
    return Result(title, rows, Chart("lies", "rounds", "defence", "legit"))


def compare(options: Searched, pool: Pool) -> Result:
    """crowd against paper where it is hardest: sparse graphs, poor signals and adaptive lies"""
    attacks: tuple[Attack, ...] = ("invert", "adaptive")
    rows = []
    for (name, network), epsilon, lies in product(_NETWORKS.items(), (1 / 3, 0.1), attacks):
        for defence in _VOTING_RULES:
            setting = Setting(network, epsilon, defence, lies)
            search = fewest_rounds(pool, setting, options.trials_for(setting), options.seed)
            rows.append(
                {
                    "network": name,
                    "case": f"ε = {epsilon:.2g}, {lies}",
                    "defence": defence,
                    "rounds": search.rounds,
                }
            )
    title = "Rounds until every robot is right in half of the trials"
    return Result(title, rows, Chart("case", "rounds", "defence", "network"))


class TheoremOptions(Sampled):
    delta: float = Field(0.01, gt=0, lt=1, description="the failure probability to allow")


def theorem(options: TheoremOptions, pool: Pool) -> Result:
    """failure rates at Theorem 1's r*, and the rounds that are really needed"""
    names = ("complete", "complete, τ = 1", "ring, τ = 2", "ring, hidden")
    rows = []
    for name, epsilon in product(names, (1 / 3, 0.1)):
        network = _NETWORKS[name]
        bound = bound_for(network, epsilon, options.delta)
        for defence in _VOTING_RULES:
            # Against a plain majority, `adaptive` can do no better than `invert`.
            setting = Setting(
                network, epsilon, defence, "adaptive" if defence == "crowd" else "invert"
            )
            hits, trials = tally(pool, setting, bound, options.trials, options.seed)
            search = fewest_rounds(pool, setting, trials, options.seed, 1 - options.delta)
            row = {"network": name, "epsilon": round(epsilon, 3), "defence": defence}
            rows.append(
                row
                | {"bound": bound}
                | estimates.rate("failure", trials - hits, trials)
                | {"needed": search.rounds}
                | {"share_of_bound": search.rounds and round(search.rounds / bound, 3)}
            )
    title = f"Theorem 1's r* for δ = {options.delta}, and the rounds that reach δ"
    return Result(title, rows, Chart("network", "share_of_bound", "defence", "epsilon"))


def bound_for(network: Network, epsilon: float, delta: float) -> int:
    """Theorem 1's r*. As in the paper's example, d_L counts legitimate robots, oneself included."""
    return theorem_rounds(
        legitimate=network.legit,
        robots=network.robots,
        tau=network.tau(),
        max_degree=int(network.heard()[:, : network.legit].sum(axis=1).max()) + 1,
        epsilon=epsilon,
        delta=delta,
    )


class EpsilonOptions(Sampled):
    epsilon: tuple[Epsilon, ...] = Field((0.1, 0.15, 0.2, 0.3, 0.4), description="the qualities")
    legit: tuple[Annotated[int, Field(ge=2, le=100)], ...] = Field(
        (4, 12), description="neighbourhood sizes, each with as many spoofed robots"
    )


def epsilon(options: EpsilonOptions, pool: Pool) -> Result:
    """mean rounds against observation quality, alone and with vetting"""
    rows = [
        {"legit": legit, "defence": defence, "epsilon": quality}
        | mean_rounds(
            pool, Setting(Network(legit, 0, legit), quality, defence), options.trials, options.seed
        )
        for legit, defence, quality in product(
            options.legit, get_args(Rule), sorted(options.epsilon)
        )
    ]
    chart = Chart("epsilon", "rounds", "defence", "legit", log_y=True)
    return Result("Mean rounds until every robot is first right", rows, chart)


def tau_rounds(options: Sampled, pool: Pool) -> Result:
    """mean rounds against τ"""
    rows = []
    for spoofed, defence, tau in product((4, 12), _VOTING_RULES, _TAUS):
        setting = Setting(_ring(tau, spoofed), 0.1, defence)
        row = {"spoofed": spoofed, "defence": defence, "tau": setting.network.tau()}
        rows.append(row | mean_rounds(pool, setting, options.trials, options.seed))
    title = f"Mean rounds until every robot is first right: a ring of {_RING}, ε = 0.1"
    return Result(title, rows, Chart("tau", "rounds", "defence", "spoofed"))


def tau_success(options: Sampled, pool: Pool) -> Result:
    """success against τ, for fixed counts of rounds"""
    rows = []
    for count, defence, tau in product((10, 15, 20), _VOTING_RULES, _TAUS):
        setting = Setting(_ring(tau, 8), 0.2, defence)
        hits = tally(pool, setting, count, options.trials, options.seed)
        row = {"rounds": count, "defence": defence, "tau": setting.network.tau()}
        rows.append(row | estimates.rate("success", *hits))
    title = f"Trials in which every robot is right: a ring of {_RING}, 8 spoofed, ε = 0.2"
    return Result(title, rows, Chart("tau", "success", "defence", "rounds", one_scale=True))


def _ring(tau: int, spoofed: int) -> Network:
    return Network(_RING, 0, spoofed, reach=tau - 1)
