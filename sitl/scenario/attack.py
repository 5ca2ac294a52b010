"""Which drones are hacked, and what they do."""

from typing import Literal

from pydantic import Field

from onboard.base.schema import Section
from sitl.scenario.power import PowerScenario

Lie = Literal["invert", "clique", "some", "few"]
FalseSignals = Literal["frame", "shield", "plain"]
Forgery = Literal["positions", "reports", "target", "echo"]


class AttackScenario(Section):
    start_s: float = Field(10.0, description="When drones are hacked; below 0, before any vetting")
    spawners: int = Field(3, ge=0, description="Hacked drones that transmit as ghosts too")
    ghosts_each: int = Field(5, ge=1, description="Ghosts per spawner")
    hidden: int = Field(0, ge=0, description="Hacked drones that only lie")
    strategy: Literal["herd", "wall", "churn", "blink", "hop"] = Field(
        "herd", description="Where and when ghosts appear"
    )
    lies: Lie = Field("invert", description="What adversaries and ghosts say about the others")
    signals: FalseSignals = Field(
        "frame",
        description="The RSSI that they share of a ghost: an honest drone's, made up, or its own",
    )
    evasion: Literal["none", "trickle", "turns", "vanish"] = Field(
        "none",
        description="Ghosts arrive one by one, or take turns with their spawner, or replace it",
    )
    turn_s: float = Field(
        0.5, ge=0.05, description="`trickle`, `turns` and `hop`: time between arrivals or changes"
    )
    pick: Literal["random", "front"] = Field("random", description="Which drones are hacked")
    yields: bool = Field(
        True, description="Hacked drones still avoid others; if not, they keep station (model only)"
    )
    standoff_m: float = Field(1.5, ge=0, description="How near a herding ghost stays to its drone")
    burst_s: float = Field(3.0, gt=0, description="`blink`: length of an attack")
    rest_s: float = Field(7.0, gt=0, description="`blink`: good behaviour between attacks")
    forge: tuple[Forgery, ...] = Field(
        (), description="What every hacked drone sends in others' names, besides its strategy"
    )
    power: PowerScenario = Field(default_factory=PowerScenario)
    undetectable: bool = Field(
        False, description="`bernoulli`: every ghost and spawner scores as genuine"
    )
    plugin: str | None = Field(
        None, description="Your own `crowdvet.Attacker` as module:Class, in place of `strategy`"
    )
