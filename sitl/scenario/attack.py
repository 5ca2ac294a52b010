"""Which drones are hacked, and what they do."""

from typing import Annotated, Literal

from pydantic import Field

from onboard.base.schema import Section
from sitl.scenario.power import PowerScenario

GhostStrategy = Literal["herd", "wall", "churn", "blink", "hop", "names", "clock", "takeover"]
InsiderStrategy = Literal["squeeze", "drag", "lure", "drift", "moves"]
Offset = Annotated[float, Field(ge=-1000, le=1000)]
Speed = Annotated[float, Field(ge=-100, le=100)]
Lie = Literal["invert", "clique", "some", "few"]
FalseSignals = Literal["frame", "shield", "plain"]
Forgery = Literal["positions", "reports", "target", "echo"]


class Move(Section):
    """A place to claim, measured from a victim along the line to its nearest honest neighbour."""

    at_s: float = Field(description="When the liar makes for it")
    victim: int = Field(0, ge=0, description="Counts honest drones, from the closest pair outwards")
    offset_m: tuple[Offset, Offset, Offset] = Field(
        description="Away from that neighbour, to the right of that, and down"
    )
    bias_mps: tuple[Speed, Speed, Speed] = Field(
        (0, 0, 0), description="Added to the claimed velocity, in the same directions"
    )


class AttackScenario(Section):
    start_s: float = Field(10.0, description="When drones are hacked; below 0, within `hover_s`")
    spawners: int = Field(3, ge=0, description="Hacked drones that transmit as ghosts too")
    ghosts_each: int = Field(5, ge=1, description="Ghosts per spawner")
    hidden: int = Field(0, ge=0, description="Hacked drones that only lie")
    strategy: GhostStrategy | InsiderStrategy = Field(
        "herd", description="What the ghosts do, or how hacked drones lie about their own motion"
    )
    strike_s: float | None = Field(
        None,
        description="`squeeze`, `names`, `clock`, `takeover`: when the waiting ends; "
        "by default 12 s after `start_s`, and not before 2 s",
    )
    plausible: bool = Field(
        False, description="A hacked drone's false track is one that a drone could fly"
    )
    drift_mps: float = Field(0.5, gt=0, le=20, description="`drift`: how fast the claim leaves")
    moves: tuple[tuple[Move, ...], ...] = Field(
        (), description="`moves`: a list for each hacked drone, as `study search` prints them"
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
    antenna_db: float = Field(
        0.0, ge=0, le=30, description="Each ghost's own antenna pattern: standard deviation, dB"
    )
    undetectable: bool = Field(
        False, description="`bernoulli`: every ghost and spawner scores as genuine"
    )
    plugin: str | None = Field(
        None, description="Your own `crowdvet.Attacker` as module:Class, in place of `strategy`"
    )

    @property
    def strikes_at_s(self) -> float:
        return max(self.start_s + 12, 2) if self.strike_s is None else self.strike_s
