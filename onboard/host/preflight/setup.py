"""Checks this computer's devices and files, its settings, and how its process came to start."""

from collections.abc import Iterator

from onboard.host.preflight.facts import Facts, Finding
from onboard.settings import VehicleSettings


def check_setup(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    yield from facts.setup_faults
    for note in settings.target.route.notes if settings.target.route else ():
        yield "warn", f"target.plan: {note}"
    yield "pass", "every device, port and file is open"


def check_restart(_: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    if facts.restart_objection:
        yield "wait", facts.restart_objection
    yield "pass", "no earlier flight is under way"


def check_settings(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    # Only ever a wait: it rests on what others say.
    if facts.differing:
        keys = ", ".join(facts.differing)
        yield "wait", f"{keys} differs from the rest of the fleet; give every drone the same"
    if facts.listened_s < settings.link.timing.silence_s:
        yield "wait", "listening to the swarm link"
    yield "pass", f"no disagreement with {len(facts.outputs.trusted)} vetted neighbours"
