"""A scenario file: the fleet, its target, the radio and the attack. Every key has a default."""

from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal, Self, cast, get_args

from pydantic import Field, model_validator

from onboard.base.geo import Origin
from onboard.base.schema import validate
from onboard.errors import InputError
from onboard.mission.plans import fitted
from onboard.route.plan_file import read_plan
from onboard.settings import FleetSettings, VehicleSettings, yaml_file
from onboard.settings.mission import FenceSettings, PathSettings
from onboard.settings.route import Route
from sitl.scenario.attack import AttackScenario
from sitl.scenario.mission import ScriptedCommand, TargetScenario, mission_for
from sitl.scenario.observations import ObservationScenario
from sitl.scenario.radio import RadioScenario
from sitl.scenario.vehicles import Departure, Fault, VehicleScenario, WindScenario

TARGET_ID = 254
LAST_GHOST_ID = 253

Defence = Literal["crowd", "paper", "solo", "none", "oracle"]


class Scenario(FleetSettings):
    drones: int = Field(13, ge=1, le=LAST_GHOST_ID, description="Real vehicles, hacked ones too")
    duration_s: float = Field(60.0, gt=0, le=86_400, description="From the start of flocking")
    hover_s: float | None = Field(
        None,
        ge=0,
        le=3600,
        description="How long the drones hover and vet each other before time 0; "
        "by default 8 s, or 3 s on the paper's coin",
    )
    takeoff: bool = Field(
        False,
        description="They spend `hover_s` on the ground, take off at time 0, "
        "and start when all are up",
    )
    until_landed: bool = Field(
        False, description="End before `duration_s` once the honest drones have landed (model only)"
    )
    origin: Origin = Origin(latitude_deg=47.397742, longitude_deg=8.545594, altitude_m=488.0)
    fence: FenceSettings = FenceSettings(radius_m=20_000)
    target: TargetScenario = Field(default_factory=TargetScenario)
    observations: ObservationScenario = Field(default_factory=ObservationScenario)
    radio: RadioScenario = Field(default_factory=RadioScenario)
    attack: AttackScenario = Field(default_factory=AttackScenario)
    vehicle: VehicleScenario = Field(default_factory=VehicleScenario)
    wind: WindScenario = Field(default_factory=WindScenario)
    faults: tuple[Fault, ...] = Field((), description="What fails, when, and on which drones")
    commands: tuple[ScriptedCommand, ...] = Field(
        (), description="What the operator orders, and when"
    )
    departures: tuple[Departure, ...] = Field((), description="Drones that leave the swarm link")

    drone_settings: tuple[dict[str, dict[str, Any]], ...] = Field(
        (), description="Further keys of a vehicle file, by section, for drone 1, 2 and so on"
    )

    @property
    def defence_name(self) -> str:
        return self.trust.rule or self.trust.defence

    @property
    def vetting_s(self) -> float:
        """Time enough for the drones to vet each other."""
        slow = self.radio.profile == "low_rate" or self.observations.model != "bernoulli"
        return 8.0 if slow else 3.0

    @property
    def before_start_s(self) -> float:
        return self.vetting_s if self.hover_s is None else self.hover_s

    @model_validator(mode="before")
    @classmethod
    def _fit_the_defaults(cls, data: object) -> object:
        """Keep a default from contradicting a key that was given."""
        if not isinstance(data, dict):
            return data
        fence, attack = data.get("fence") or {}, data.get("attack") or {}
        if isinstance(fence, dict):
            data = data | {"fence": {"radius_m": 20_000} | fence}
        drones = str(data.get("drones", ""))
        if isinstance(attack, dict) and drones.isdecimal():
            data = data | {"attack": {"spawners": min(3, int(drones) // 4)} | attack}
        return data

    @model_validator(mode="after")
    def _fits_the_fleet(self) -> Self:
        attack = self.attack
        if self.rate_hz < 10:
            raise ValueError("rate_hz: expected at least 10, the rate of truth.csv")
        if attack.spawners + attack.hidden >= self.drones:
            raise ValueError(
                f"attack.spawners and attack.hidden: expected fewer than the {self.drones} drones "
                f"in all, got {attack.spawners + attack.hidden}"
            )
        if self.drones + attack.spawners * attack.ghosts_each > LAST_GHOST_ID:
            raise ValueError(
                f"attack.ghosts_each: expected at most {LAST_GHOST_ID} drones and ghosts in all, "
                "since each needs a MAVLink system id"
            )
        if attack.strategy == "moves" and not attack.plugin and not any(attack.moves):
            raise ValueError("attack.moves: expected at least one move for strategy `moves`")
        if attack.undetectable and self.observations.model != "bernoulli":
            raise ValueError("attack.undetectable: expected observations.model bernoulli")
        if any(departure.drone > self.drones for departure in self.departures):
            raise ValueError(f"departures: expected drones from 1 to {self.drones}")
        for number, command in enumerate(self.commands):
            if max(command.drones or [1]) > self.drones:
                raise ValueError(f"commands.{number}.drones: expected ids from 1 to {self.drones}")
            if command.verb == "expel" and not set(
                command.drones or range(1, self.drones + 1)
            ) - set(command.ids or ()):
                raise ValueError(f"commands.{number}.ids: expected some drone to be left")
        for number, fault in enumerate(self.faults):
            if max(fault.drones or [1]) > self.drones:
                raise ValueError(f"faults.{number}.drones: expected ids from 1 to {self.drones}")
        return self


def defence_of(name: str | None) -> tuple[Defence | None, list[str]]:
    """What `--defence` stands for: a stock defence, or else a rule, and the overrides for it."""
    if name is None:
        return None, []
    if name in get_args(Defence):
        return cast(Defence, name), ["trust.rule=null"]
    if ":" not in name:
        stock = ", ".join(get_args(Defence))
        raise InputError(f"--defence: expected {stock}, or a rule as module:Class, got {name}")
    return None, [f"trust.rule={name}"]


def bundled() -> dict[str, Path]:
    folder = Path(str(files("crowdvet_config"))) / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_scenario(name: str | Path, overrides: Sequence[str] = ()) -> Scenario:
    """A bundled scenario or a file. Each override is `dotted.key=value`."""
    path = bundled().get(str(name), Path(name))
    if not path.exists():
        raise InputError(f"{name}: no such file, nor a bundled scenario ({', '.join(bundled())})")
    scenario = yaml_file.load(Scenario, path, overrides)

    def route_in(plan: Path, drones: int) -> Route:
        """A plan that an override names is relative to where the command was typed."""
        typed = any(str(plan) in override for override in overrides)
        beside = path.parent / plan.expanduser()
        file = plan if typed and (plan.exists() or not beside.exists()) else beside
        return fitted(read_plan(file), vehicle_settings(scenario, "none", 1, hacked=False), drones)

    if plan := scenario.target.plan:
        target = scenario.target.model_copy(update={"route": route_in(plan, scenario.drones)})
        scenario = scenario.model_copy(update={"target": target})
    commands = tuple(
        each.model_copy(
            update={"route": route_in(each.plan, len(each.drones or ()) or scenario.drones)}
        )
        if each.plan
        else each
        for each in scenario.commands
    )
    return scenario.model_copy(update={"commands": commands})


def vehicle_settings(
    scenario: Scenario, defence: Defence, system_id: int, *, hacked: bool, **sections: Any
) -> VehicleSettings:
    """The settings file of one of the scenario's drones. `sections` add to it."""
    data = scenario.model_dump(include=set(FleetSettings.model_fields) | {"origin"})
    if defence == "oracle":
        # The radio model hands this drone the truth, so the agent itself stays ignorant of it.
        data["trust"] |= {"defence": "solo", "window_rounds": 1, "rule": None}
    else:
        data["trust"]["defence"] = defence
    if scenario.target.source == "system":
        data["target"] = {"system_id": TARGET_ID, "transit_mps": scenario.target.transit_mps}
    else:
        data["target"] = scenario.target.model_dump(include=set(PathSettings.model_fields))
        # The route has been read, and another process would look for its file somewhere else.
        data["target"]["plan"] = None if scenario.target.route else scenario.target.plan
    restarts = any(fault.kind == "process" for fault in scenario.faults)
    data["mission"] = mission_for(scenario.commands, restarts=restarts, takeoff=scenario.takeoff)
    data["link"] = {
        "profile": scenario.radio.profile,
        "closed": scenario.radio.keys == "closed",
        "proven_target": True,
        "expect_neighbours": scenario.drones > 1,
    }
    own = scenario.drone_settings[system_id - 1 : system_id]
    hacked_own = {"failsafe": {"rejected": "continue"}} if hacked else {}
    for name, section in (item for more in (*own, hacked_own, sections) for item in more.items()):
        data[name] = data.get(name, {}) | section
    return validate(VehicleSettings, data | {"system_id": system_id}, f"drone {system_id}")
