"""Runs a scenario's attackers, between the hacked drones' unmodified agents and their radios."""

import math
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from onboard.base.geo import Motion
from onboard.errors import InputError
from onboard.link.frames import claimed_senders
from onboard.link.idset import IdSet
from sitl.attacks.attacker import Air, Attacker, Deeds, Script, Setting, load_attacker
from sitl.attacks.forgery import Forger
from sitl.attacks.liar import Liar, open_datagram
from sitl.attacks.power import Antennas, Power
from sitl.attacks.strategies import bundled_attacker
from sitl.scenario import TARGET_ID, Scenario
from sitl.world.credentials import Credentials
from sitl.world.radio import Audience, Transmission
from sitl.world.truth import Cast, Truth

# For the paper's coin, a radio counts as a spawner until this long after its last ghost.
_SPAWNING_S = 0.06
_NO_SCRIPT = Script()


class Attack:
    def __init__(
        self, scenario: Scenario, cast: Cast, credentials: Credentials, rng: np.random.Generator
    ) -> None:
        self.ghosts: dict[int, Motion] = {}
        self.claims: dict[int, Motion] = {}
        """The hacked drones that report a motion of the attacker's choosing in this round."""
        self.active = False
        attack, ids = scenario.attack, np.arange(1, scenario.drones + 1)
        self._scenario = scenario
        self._cast = cast
        self._setting = Setting(
            scenario.origin,
            credentials.fleet_key,
            ids[~cast.hacked].tolist(),
            ids[cast.hacked].tolist(),
            ids[cast.spawners].tolist(),
            {k: credentials.own_key(k).private for k in ids[cast.hacked].tolist()},
        )
        self._liar = Liar(scenario, cast, credentials, rng)
        self._power = Power(attack.power, rng)
        self._antennas = Antennas(attack.antenna_db, rng.spawn(1)[0])
        self._attackers: list[Attacker] = [
            load_attacker(attack.plugin) if attack.plugin else bundled_attacker(scenario),
            *([Forger(attack.forge)] if attack.forge else []),
        ]
        self._deeds = Deeds()
        self._spawned_s: dict[int, float] = {}
        self._rewritten: dict[int, tuple[Script, list[bytes]]] = {}

    @property
    def declared(self) -> dict[int, IdSet]:
        """The row that each liar has last put on the air."""
        return self._liar.declared if self.active else {}

    def transmit(
        self, truth: Truth, sent: Sequence[Sequence[bytes]], from_target: bytes = b""
    ) -> list[Transmission]:
        """What goes on the air, in order, given what each drone's agent wants to send."""
        sends = self._cast.sends(truth.time_s)
        real = {k: [d for d in each if d and sends[k - 1]] for k, each in enumerate(sent, 1)}
        honestly = [Transmission(k - 1, datagram) for k in real for datagram in real[k]]
        if truth.time_s < self._scenario.attack.start_s or not self._setting.hacked:
            return honestly
        with self._blaming_the_plugin(truth):
            deeds = self._act(truth, real, from_target)
            as_ghosts = self._as_ghosts(truth, real)
            liars = [k for k in self._setting.hacked if self._is_rewritten(k)]
            as_themselves = [each for k in liars for each in self._as_itself(truth, k, real[k])]
        early, late = (
            [
                Transmission(radio - 1, datagram, Audience.HONEST, power_db, True, pattern_db)
                for radio, datagram, power_db, is_early, pattern_db in deeds.sent
                if is_early == wanted
            ]
            for wanted in (True, False)
        )
        # The hacked collude: among themselves they hear the truth, and no ghosts or forgeries.
        honestly = [
            each._replace(audience=Audience.HACKED) if each.radio + 1 in liars else each
            for each in honestly
        ]
        on_air = [*early, *honestly, *as_themselves, *as_ghosts, *late]
        self._liar.overhear(on_air)
        return on_air

    @contextmanager
    def _blaming_the_plugin(self, truth: Truth) -> Iterator[None]:
        """Names the line of the user's own code, since no traceback is shown."""
        try:
            yield
        except Exception as error:
            if not (plugin := self._scenario.attack.plugin):
                raise
            source = sys.modules[type(self._attackers[0]).__module__].__dict__.get("__file__")
            lines = [e for e in traceback.extract_tb(error.__traceback__) if e.filename == source]
            place = f" ({source}, line {lines[-1].lineno})" if lines else ""
            raise InputError(
                f"attack.plugin {plugin}{place}, at {truth.time_s:.2f} s: "
                f"{type(error).__name__}: {error}"
            ) from None

    def _is_rewritten(self, radio: int) -> bool:
        return not self._deeds.behaving or radio in self._deeds.scripts

    def _act(self, truth: Truth, real: dict[int, list[bytes]], from_target: bytes) -> Deeds:
        deeds = self._deeds = Deeds(power_db=self._deeds.power_db)
        self._rewritten.clear()
        self._liar.prepare(self.ghosts, self._spawned_s)

        def datagram_of(system_id: int) -> bytes:
            if system_id in self._setting.hacked and self._is_rewritten(system_id):
                return b"".join(self._rewrite(truth, system_id, real[system_id]))
            return from_target if system_id == TARGET_ID else b"".join(real[system_id])

        for attacker in self._attackers:
            attacker.act(Air(self._setting, truth, datagram_of, deeds))
        self.active = not deeds.behaving
        self.ghosts = {identity: ghost.motion for identity, ghost in deeds.ghosts.items()}
        self.claims = {k: script.motion for k, script in deeds.scripts.items() if script.motion}
        self._note_spawners(truth.time_s, deeds)
        self._liar.prepare(self.ghosts, self._spawned_s)
        return deeds

    def _note_spawners(self, time_s: float, deeds: Deeds) -> None:
        real_ids = {*self._setting.honest, *self._setting.hacked, TARGET_ID}
        radios = {ghost.radio for ghost in deeds.ghosts.values()}
        if self._scenario.attack.plugin:
            radios |= {e.radio for e in deeds.sent if set(claimed_senders(e.datagram)) - real_ids}
        self._spawned_s |= dict.fromkeys(radios, time_s)

    def _rewrite(self, truth: Truth, radio: int, datagrams: list[bytes]) -> list[bytes]:
        """Once for each script, since a second version would show the drone to be two-faced."""
        script, lying = self._deeds.scripts.get(radio, _NO_SCRIPT), not self._deeds.behaving
        if radio not in self._rewritten or self._rewritten[radio][0] is not script:
            opened = (open_datagram(radio, truth.unix_s, datagram) for datagram in datagrams)
            false = [self._liar.as_itself(each, script, lying=lying) for each in opened]
            self._rewritten[radio] = script, false
        return self._rewritten[radio][1]

    def _as_itself(self, truth: Truth, radio: int, datagrams: list[bytes]) -> list[Transmission]:
        has_ghosts = truth.time_s - self._spawned_s.get(radio, -math.inf) < _SPAWNING_S
        power_db = self._deeds.power_db.get(radio, 0.0)
        if radio in self._setting.spawners:
            power_db += self._power.offset_db(radio, truth.time_s)
        return [
            Transmission(radio - 1, datagram, Audience.HONEST, power_db, has_ghosts)
            for datagram in self._rewrite(truth, radio, datagrams)
        ]

    def _as_ghosts(self, truth: Truth, real: dict[int, list[bytes]]) -> list[Transmission]:
        ghosts = self._deeds.ghosts
        opened = {
            radio: [open_datagram(radio, truth.unix_s, datagram) for datagram in real[radio]]
            for radio in {ghost.radio for ghost in ghosts.values()}
        }
        return [
            Transmission(
                radio - 1,
                self._liar.as_ghost(content, identity, self._deeds.ghost_scripts[identity]),
                Audience.HONEST,
                power_db + self._power.offset_db(identity, truth.time_s),
                has_ghosts=True,
                pattern_db=self._antennas.pattern_db(identity, radio, truth)
                if pattern_db is None
                else pattern_db,
            )
            for identity, (radio, _, power_db, pattern_db) in ghosts.items()
            for content in opened[radio]
        ]
