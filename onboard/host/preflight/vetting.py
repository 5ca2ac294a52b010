"""Checks that the neighbours can be measured and vetted."""

from collections.abc import Iterator

from onboard.host.preflight.facts import Facts, Finding, fleet_size
from onboard.link.records.status import Trouble
from onboard.sensing.limits import thin_evidence
from onboard.settings import VehicleSettings


def check_measurements(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    if settings.link.expect_neighbours and not facts.outputs.heard:
        yield "warn", "no neighbour is heard; to fly alone, set link.expect_neighbours: false"
    if settings.trust.defence == "none":
        yield "pass", "trust.defence is none: EVERY identity will be trusted"
    if not settings.sensing.sources:
        yield "fix", "blind: set sensing.sources, or trust.defence: none to fly unprotected"
    for source, problem in facts.source_problems.items():
        yield "wait", f"{source}: {problem}"
    heard = facts.outputs.heard
    if Trouble.BLIND in facts.outputs.troubles:
        yield "wait", f"blind: none of the {len(heard)} neighbours is being measured"
    if heard and not facts.outputs.trusted:
        yield "wait", f"none of the {len(heard)} neighbours has been vetted yet"
    if settings.trust.defence != "none" and any(
        source.startswith("monitor:") for source in settings.sensing.sources
    ):
        yield from _check_rssi_evidence(settings, facts)
    if any(source.startswith("replay:") for source in settings.sensing.sources):
        yield "pass", "a RECORDING stands in for the radio; this is for the bench only"
    if not heard:
        yield "warn", "nobody has been measured, so the radio is untested; switch on another drone"
    yield "pass", f"{len(facts.outputs.trusted)} of {len(heard)} neighbours vetted"


def _check_rssi_evidence(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    """The neighbours are taken to send as often as this drone does."""
    period_s = max(settings.link.timing.position_s, 1 / settings.rate_hz)
    packets_per_s = min(1 / period_s, facts.rates_hz.get("GLOBAL_POSITION_INT", settings.rate_hz))
    drones = max(fleet_size(settings, facts), len(facts.outputs.heard) + 1)
    for warning in thin_evidence(drones, packets_per_s):
        yield "warn", warning
