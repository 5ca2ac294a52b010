"""A whole rehearsal, from a built fleet's folder to a summary."""

import json
import math
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from ground_station.fleet.folder import drone_folder
from onboard.base.geo import LocalFrame
from onboard.errors import InputError, RunError
from onboard.host.interrupts import deferred_interrupts
from onboard.mission.plans import fitted
from onboard.route.plan_file import read_plan
from onboard.route.zones import Zones
from sitl.realtime.px4 import find_px4, ulogs
from sitl.realtime.rehearsal.field import Field
from sitl.realtime.rehearsal.files import (
    BuiltFleet,
    is_launched_by_operator,
    load_built,
    without_pilots,
)
from sitl.realtime.rehearsal.radio import parse_faults
from sitl.realtime.rehearsal.sortie import Say, Sortie, fly_sortie, run_drill
from sitl.world.metrics import COLLISION_M


class Options(NamedTuple):
    autopilot: str = "standin"
    px4: Path | None = None
    sorties: int = 1
    """With none, the user gives the commands, and ends the rehearsal with Ctrl-C."""
    plan: Path | None = None
    duration_s: float = 20.0
    port: int | None = None
    out: Path | None = None
    drill: str | None = None
    """`ground` or `hold`, in place of the sorties."""
    faults: Sequence[str] = ()
    """Of the radios, each as `KIND=VALUE`."""


def rehearse(folder: Path, options: Options, say: Say) -> dict[str, Any]:
    """Everything started is stopped again. The summary's `failures` say what went wrong."""
    built = load_built(folder)
    plan = options.plan or built.station.plan
    _check(built, plan, options)
    faults = parse_faults(options.faults, built.ids)
    px4 = find_px4(options.px4) if options.autopilot == "px4" else None
    if px4:
        built = without_pilots(built)
    if not all(map(is_launched_by_operator, built.vehicles)):
        say("There are no pilots here, so the operator's command launches every drone")
    sorties: list[Sortie] = []
    failure = drill = None
    with ExitStack() as stack:
        interrupts = stack.enter_context(deferred_interrupts())
        work = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="crowdvet-")))
        if options.out:
            stack.callback(_keep_records, work, options.out, built.ids)
        field = stack.enter_context(closing(Field(built, px4, work, interrupts, faults)))
        field.zones = _zones(built, plan if options.sorties else None)
        say(f"Page: {field.start_station(options.port).url}")
        field.start_drones()
        try:
            while len(sorties) < options.sorties:
                sorties.append(fly_sortie(field, plan, options.duration_s, say))
            if options.drill:
                drill = run_drill(field, say, in_hold=options.drill == "hold")
            elif not options.sorties:
                say("Fly from the page, or with `crowdvet command`. Ctrl-C ends the rehearsal")
                with suppress(KeyboardInterrupt):
                    field.wait_until(lambda: False, math.inf)
        except RunError as error:
            failure = str(error)
    summary = _summary(field, options.autopilot, sorties, failure) | {"drill": drill}
    if options.out:
        (options.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    return summary


def _check(built: BuiltFleet, plan: Path | None, options: Options) -> None:
    """Refuse now what would otherwise fail minutes later."""
    if not built.flying_ids:
        raise InputError(f"{built.folder}: every drone only vets, so there is nothing to rehearse")
    if plan:
        fitted(read_plan(plan), built.vehicles[0], len(built.vehicles))
    if options.sorties > 1 and not all(vehicle.mission.repeat for vehicle in built.vehicles):
        raise InputError("--sorties: a second sortie needs mission.repeat: true")
    if options.out:
        try:
            options.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{options.out}: cannot write there: {error.strerror}") from None
        if any(options.out.iterdir()):
            raise InputError(f"--out: {options.out} is not empty; name a new folder")


def _zones(built: BuiltFleet, plan: Path | None) -> Zones | None:
    routes = (built.vehicles[0].target.route, read_plan(plan) if plan else None)
    zones = [zone for route in routes if route for zone in route.zones]
    return Zones(zones, LocalFrame(built.site)) if zones else None


def _keep_records(work: Path, out: Path, ids: list[int]) -> None:
    for path in work.iterdir():
        if path.is_file():
            shutil.copy(path, out)
        elif path.name.startswith("drone-"):
            shutil.copytree(path, out / path.name)
    for instance, system_id in enumerate(ids):
        for ulog in ulogs(work, instance):
            (folder := out / drone_folder(system_id)).mkdir(exist_ok=True)
            shutil.move(ulog, folder / f"{ulog.parent.name}_{ulog.name}")


def _summary(
    field: Field, autopilot: str, sorties: list[Sortie], failure: str | None
) -> dict[str, Any]:
    closest, breach = field.tracks.closest, field.tracks.breach
    return {
        "autopilot": autopilot,
        "drones": field.built.ids,
        "sorties": [
            {
                "duration_s": round(sortie.duration_s, 1),
                "highest_m": round(sortie.highest_m, 2),
                "landing_error_m": {i: round(m, 2) for i, m in sortie.landing_error_m.items()},
            }
            for sortie in sorties
        ],
        "closest_m": closest and round(closest.gap_m, 2),
        "closest_ids": closest and list(closest.ids),
        "closest_s": closest and round(closest.time_s, 1),
        "collision": closest is not None and closest.gap_m < COLLISION_M,
        "longest_stall_s": round(field.longest_stall_s, 2),
        "fence_breach_m": round(breach.beyond_m, 2) if breach else 0.0,
        "failure": failure,
        "failures": [*filter(None, [failure]), *field.tracks.failures()],
    }
