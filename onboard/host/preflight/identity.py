"""Checks the keys, and that no id is used twice."""

from collections.abc import Iterator

from onboard.host.preflight.facts import Facts, Finding
from onboard.settings import VehicleSettings
from onboard.swarm.surroundings import Surroundings


def check_identities(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    if settings.system_id in facts.duplicates:
        yield "fix", f"another transmitter is using id {settings.system_id}; give each its own"
    # Anyone can duplicate a ghost. That must not keep the fleet on the ground.
    if real := facts.duplicates & (facts.outputs.trusted | set(settings.link.roster)):
        yield "wait", f"two transmitters are using id {min(real)}; give each its own"
    if facts.listened_s < settings.link.timing.silence_s:
        yield "wait", "listening to the swarm link"
    if facts.transmitting and _is_refused(settings.system_id, facts.outputs.around):
        yield (
            "wait",
            "the neighbours do not hear this drone, so they could not avoid it; check its radio, "
            "or if its key is new, run `crowdvet enrol` on it",
        )
    if forged := facts.outputs.alert.forged:
        yield (
            "warn",
            f"frames under id {min(forged)} lack its key's proof, and are ignored; if that drone "
            "has a new key, run `crowdvet enrol` on it",
        )
    yield "pass", "no id is used twice"


def _is_refused(own_id: int, around: Surroundings | None) -> bool:
    """One hacked neighbour's word is not enough to keep a drone on the ground."""
    reports = around.reports if around else ()
    deaf = sum(own_id not in report.heard for report in reports)
    return deaf >= 2 and 3 * deaf > 2 * len(reports)


def check_keys(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    key_file, commands = settings.link.key_file, settings.mission.operator_key_file
    if settings.mission.start == "operator" and not commands:
        yield "fix", "mission.start is operator, so set mission.operator_key_file"
    for path in facts.exposed_keys:
        yield "fix", f"other users can read a secret key; run: chmod o-rwx {path}"
    if not settings.link.prove:
        yield "warn", "link.prove is off, so any hacked drone can speak as this one"
    yield from _enrolment(settings, facts)
    for cause in ("bad signature", "unsigned", "future timestamp"):
        if facts.dropped.get(cause) and not facts.outputs.heard:
            yield "wait", f"only frames marked '{cause}' arrive; share one key and GNSS time"
    if target := facts.outputs.alert.unproven_target:
        yield (
            "warn",
            f"the target, system {min(target)}, comes without proof, so any hacked drone can "
            "forge it; send it through `crowdvet beacon`",
        )
    link = "frames are signed" if key_file else "UNSIGNED: anyone in range can join the link"
    yield "pass", f"{link}; operator commands are {'on' if commands else 'off'}"


def _enrolment(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    link, own, operator = settings.link, facts.keys.own, facts.keys.operator
    if operator is None:
        if link.closed or (link.proven_target and settings.target.system_id):
            yield "fix", "link.closed and link.proven_target need mission.operator_key_file"
        return
    is_enrolled = own is not None and own.public.enrolled_unix_s(settings.system_id, operator)
    if not is_enrolled and (link.closed or (own and own.enrolment)):
        yield (
            "fix",
            f"this operator has not enrolled this drone's key as id {settings.system_id}; "
            f"run `crowdvet enrol FILE --id {settings.system_id} --keys DIR`",
        )
