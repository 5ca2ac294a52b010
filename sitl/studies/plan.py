"""Whether a planned fleet vets fast enough and fits its link, and what to change if not."""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Self, get_args

from pydantic import Field, model_validator

from onboard.link.airtime import RECOMMENDED_BPS, SLOWEST_WIFI_BPS, USABLE_SHARE, Delivery, Medium
from onboard.link.budget import Traffic, traffic_of
from onboard.settings.flight import FlockSettings, LimitSettings
from onboard.settings.link import PROFILES
from onboard.settings.mission import PathSettings
from onboard.trust import convergence_range_m, recovery_window_s
from sitl.runs.simulation import Simulation
from sitl.scenario import LAST_GHOST_ID, Scenario
from sitl.scenario.attack import Lie
from sitl.studies.network import Network
from sitl.studies.options import Epsilon, Rule, Seeded
from sitl.studies.pool import Pool
from sitl.studies.rounds import fewest_rounds
from sitl.studies.trials import Setting
from sitl.studies.vetting import bound_for

_TRIALS = 500
# More drones only add voters, so a larger fleet is flown at this size with the same shares.
_MOST_FLOWN_DRONES = 20
_CLEAN_FLIGHT_S = 5.0
_ATTACKED_FLIGHT_S = 20.0
_WIFI_RATES_BPS = [mbps * 1_000_000 for mbps in (6, 9, 12, 18, 24, 36, 48, 54)]


class Fleet(Seeded):
    drones: int = Field(13, ge=2, le=LAST_GHOST_ID, description="real drones, hacked ones too")
    spawners: int = Field(1, ge=1, description="hacked drones that transmit as ghosts too")
    ghosts_each: int = Field(5, ge=1, description="ghosts per spawner")
    hidden: int = Field(0, ge=0, description="hacked drones that only lie")
    measurements: Literal["rssi", "uwb", "coin"] = Field(
        "rssi", description="what the drones measure; giving --epsilon chooses the paper's coin"
    )
    epsilon: Epsilon = Field(1 / 3, description="an observation is right with probability 1/2 + ε")
    delta: float = Field(0.05, ge=0.01, lt=1, description="the failure probability to allow")
    rate_hz: float = Field(20.0, ge=10, le=100, description="rounds per second")
    k_ref: float = Field(FlockSettings().k_ref, gt=0, le=10, description="pull to the target, 1/s")
    feed_forward: bool = Field(True, description="add the target's velocity")
    speed_mps: float = Field(LimitSettings().speed_mps, gt=0, le=25, description="the speed limit")
    target_speed_mps: float = Field(PathSettings().speed_mps, ge=0, le=25, description="its speed")
    profile: Literal["full", "low_rate"] = Field("full", description="how much each drone sends")
    capacity_bps: int | None = Field(
        None, ge=1000, description="the radio's bit rate (default: Wi-Fi at 12 Mbit/s)"
    )
    delivery: Delivery = Field(
        "broadcast", description="how a packet reaches the others; `mesh` repeats every broadcast"
    )
    prove: bool = Field(True, description="each drone signs with its own key, as `link.prove`")
    signed: bool = Field(True, description="sign the frames")
    loss: float = Field(0.0, ge=0, lt=1, description="the share of packets lost")
    delay_s: float = Field(0.1, ge=0, le=10, description="the link's delay, for the safe speed")

    @model_validator(mode="before")
    @classmethod
    def _epsilon_is_the_coins(cls, keys: Any) -> Any:
        return {"measurements": "coin", **keys} if "epsilon" in keys else keys

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.spawners + self.hidden >= self.drones:
            raise ValueError(f"--spawners and --hidden: expected under {self.drones} drones in all")
        if self.network.robots > LAST_GHOST_ID:
            raise ValueError(
                f"--ghosts-each: expected at most {LAST_GHOST_ID} drones and ghosts in all, "
                "since each needs a MAVLink system id"
            )
        return self

    @property
    def medium(self) -> Medium:
        return Medium(self.delivery, self.capacity_bps or RECOMMENDED_BPS)

    @property
    def network(self) -> Network:
        honest = self.drones - self.spawners - self.hidden
        return Network(honest, self.hidden, self.spawners * (1 + self.ghosts_each))


@dataclass(frozen=True)
class Plan:
    """None stands for a figure that cannot be reached."""

    tau: int
    bound_rounds: int | None
    paper_rounds: int | None
    crowd_rounds: int | None
    detection_s: float | None
    convergence_range_m: float
    window_s: float
    sent_bytes_per_s: int
    channel_bytes_per_s: int
    usable_bytes_per_s: int
    """In packets of this size, each with its overhead."""
    airtime_share: float


def make_plan(fleet: Fleet, pool: Pool) -> Plan:
    network = fleet.network
    sent, share = _traffic(fleet).bytes_per_s, _airtime_share(fleet)
    window_s = recovery_window_s(
        fleet.speed_mps, fleet.target_speed_mps, fleet.k_ref, feed_forward=fleet.feed_forward
    )
    possible = network.tau() > 0
    return Plan(
        tau=network.tau(),
        bound_rounds=bound_for(network, fleet.epsilon, fleet.delta) if possible else None,
        paper_rounds=_rounds(fleet, "paper", pool) if possible else None,
        crowd_rounds=_rounds(fleet, "crowd", pool) if possible else None,
        detection_s=_detection_s(fleet, pool) if possible else None,
        convergence_range_m=round(convergence_range_m(fleet.speed_mps, fleet.k_ref), 3),
        window_s=round(window_s, 3),
        sent_bytes_per_s=round(sent),
        # Ghosts take air time too.
        channel_bytes_per_s=round(sent * network.robots),
        usable_bytes_per_s=round(sent * network.robots * USABLE_SHARE / share),
        airtime_share=round(share, 3),
    )


def problems(fleet: Fleet, plan: Plan) -> Iterator[str]:
    """Each reason that the plan fails, with what to change."""
    if plan.tau <= 0:
        yield (
            "Hidden adversaries are not outnumbered by honest drones, so no vote can be trusted. "
            f"Fly at least {fleet.drones + 1 - plan.tau} drones."
        )
    elif plan.detection_s is None:
        yield f"A hacked drone was still trusted after {_ATTACKED_FLIGHT_S:g} s. {_faster(fleet)}"
    elif 0 < plan.window_s < plan.detection_s:
        k_ref = _rounded_down(fleet.k_ref * plan.window_s / plan.detection_s)
        yield (
            f"Rejecting a hacked drone takes {plan.detection_s:.2f} s, but a perfect attack needs "
            f"only {plan.window_s:.2f} s. {_faster(fleet)} Or lower --k-ref to {k_ref:g}, which "
            "widens the convergence range."
        )
    if fleet.target_speed_mps >= fleet.speed_mps:
        yield f"The target outruns the flock. Raise --speed-mps above {fleet.target_speed_mps:g}."
    if fleet.k_ref >= fleet.rate_hz:
        yield f"The flock overshoots every round. Keep --k-ref below {fleet.rate_hz:g}."
    if _airtime_share(fleet) > USABLE_SHARE:
        yield (
            f"The link is too slow: the fleet needs {plan.airtime_share:.0%} of its time, and "
            f"{USABLE_SHARE:.0%} can be used. It needs {', or '.join(_roomier(fleet))}."
        )


def _roomier(fleet: Fleet) -> list[str]:
    """Each single change that makes the fleet fit its channel."""

    def fits(**change: object) -> bool:
        return _airtime_share(fleet.model_copy(update=change)) <= USABLE_SHARE

    rate_bps = fleet.medium.rate_bps
    # Away from Wi-Fi, the time that a packet takes is in proportion to the rate.
    scaled_bps = math.ceil(rate_bps * _airtime_share(fleet) / USABLE_SHARE) + 1
    rates_bps = _WIFI_RATES_BPS
    if fleet.delivery == "serial" or scaled_bps < SLOWEST_WIFI_BPS:
        rates_bps = [scaled_bps]
    changes = [f"--capacity-bps {bps}" for bps in rates_bps if fits(capacity_bps=bps)][:1]
    if fits(delivery="broadcast") and fleet.delivery != "serial":
        changes.append("--delivery broadcast")
    if fits(profile="low_rate"):
        changes.append("--profile low_rate, which detects more slowly")
    elif fits(profile="low_rate", prove=False):
        changes.append("--profile low_rate with --no-prove, which also lets ids be forged")
    return changes or ["fewer drones"]


def _faster(fleet: Fleet) -> str:
    changes = {
        "use --profile full": fleet.profile != "full",
        "raise --rate-hz": fleet.profile == "full" and fleet.rate_hz < 100,
        "reduce --loss": fleet.loss > 0,
        "improve the measurements (--epsilon)": fleet.measurements == "coin"
        and fleet.epsilon < 0.5,
        "measure ranges (--measurements uwb)": fleet.measurements == "rssi",
        "add honest drones": True,
    }
    return f"To detect sooner: {', '.join(change for change, helps in changes.items() if helps)}."


def _rounded_down(value: float) -> float:
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.floor(value / step) * step


def _traffic(fleet: Fleet) -> Traffic:
    profile = PROFILES[fleet.profile]
    return traffic_of(
        fleet.network.robots, fleet.rate_hz, profile, signed=fleet.signed, proven=fleet.prove
    )


def _airtime_share(fleet: Fleet) -> float:
    """Ghosts send like any drone. Only real drones and the ground station receive or repeat."""
    return fleet.network.robots * _traffic(fleet).share_of(fleet.medium, fleet.drones)


def _rounds(fleet: Fleet, defence: Rule, pool: Pool) -> int | None:
    """Against the worst of the four lies, which for a plain majority is always `invert`."""
    lies: tuple[Lie, ...] = get_args(Lie) if defence == "crowd" else ("invert",)
    settings = (Setting(fleet.network, fleet.epsilon, defence, lie) for lie in lies)
    found = [fewest_rounds(pool, s, _TRIALS, fleet.seed, 1 - fleet.delta).rounds for s in settings]
    return None if None in found else max(filter(None, found))


def _detection_s(fleet: Fleet, pool: Pool) -> float | None:
    """The slowest of four flights of the real agents, in which trusted drones are hacked."""
    # Each has a radio channel of its own, which matters more than the lie.
    step = int(fleet.measurements != "coin")
    lies = enumerate(get_args(Lie))
    tasks = [partial(_fly, _scenario(fleet, lie), fleet.seed + step * k) for k, lie in lies]
    slowest_s = max(pool.run("flights", tasks))
    return slowest_s if math.isfinite(slowest_s) else None


def _fly(scenario: Scenario, seed: int) -> float:
    with closing(Simulation(scenario, seed)) as simulation:
        while not simulation.finished:
            simulation.step()
            if (detection_s := simulation.summary()["detection_s"]) is not None:
                return float(detection_s)
    return math.inf


def _scenario(fleet: Fleet, lie: Lie) -> Scenario:
    share = min(1, _MOST_FLOWN_DRONES / fleet.drones)
    hidden, spawners = math.ceil(fleet.hidden * share), math.ceil(fleet.spawners * share)
    honest = max(math.floor(fleet.network.legit * share), hidden + 1)
    attack = {"spawners": spawners, "ghosts_each": fleet.ghosts_each, "hidden": hidden}
    model = "bernoulli" if fleet.measurements == "coin" else fleet.measurements
    power = {"kind": "wander", "db": 4 * (model == "rssi")}
    return Scenario.model_validate(
        {
            "drones": honest + hidden + spawners,
            "duration_s": _CLEAN_FLIGHT_S + _ATTACKED_FLIGHT_S,
            "rate_hz": fleet.rate_hz,
            "observations": {"model": model, "epsilon": fleet.epsilon},
            "radio": {"loss": fleet.loss, "profile": fleet.profile},
            "attack": attack | {"start_s": _CLEAN_FLIGHT_S, "lies": lie, "power": power},
        }
    )
