"""Checks the keys, and that no id is used twice."""

from collections.abc import Iterator

from onboard.host.preflight.facts import Facts, Finding
from onboard.settings import VehicleSettings


def check_identities(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    if settings.system_id in facts.duplicates:
        yield "fix", f"another transmitter is using id {settings.system_id}; give each its own"
    # Anyone can duplicate a ghost. That must not keep the fleet on the ground.
    if real := facts.duplicates & (facts.outputs.trusted | set(settings.link.roster)):
        yield "wait", f"two transmitters are using id {min(real)}; give each its own"
    if facts.listened_s < settings.link.timing.silence_s:
        yield "wait", "listening to the swarm link"
    yield "pass", "no id is used twice"


def check_keys(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    key_file, commands = settings.link.key_file, settings.mission.operator_key_file
    if settings.mission.start == "operator" and not commands:
        yield "fix", "mission.start is operator, so set mission.operator_key_file"
    if facts.exposed_key:
        yield "fix", f"other users can read the fleet's key; run: chmod o-rwx {key_file}"
    for cause in ("bad signature", "unsigned", "future timestamp"):
        if facts.dropped.get(cause) and not facts.outputs.heard:
            yield "wait", f"only frames marked '{cause}' arrive; share one key and GNSS time"
    link = "frames are signed" if key_file else "UNSIGNED: anyone in range can join the link"
    yield "pass", f"{link}; operator commands are {'on' if commands else 'off'}"
