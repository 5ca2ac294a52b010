"""Checks that the neighbours can be measured and vetted."""

from collections.abc import Iterator

from onboard.host.preflight.facts import Facts, Finding
from onboard.link.status import Trouble
from onboard.settings import VehicleSettings


def check_measurements(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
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
    if any(source.startswith("replay:") for source in settings.sensing.sources):
        yield "pass", "a RECORDING stands in for the radio; this is for the bench only"
    yield "pass", f"{len(facts.outputs.trusted)} of {len(heard)} neighbours vetted"
