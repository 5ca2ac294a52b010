"""Runs a scenario's attackers, between the hacked drones' unmodified agents and their radios."""

import math
import traceback
from collections.abc import Sequence

import numpy as np

from onboard.base.geo import Motion
from onboard.errors import InputError
from onboard.link.frames import claimed_senders
from onboard.link.idset import IdSet
from sitl.attacks.attacker import Air, Attacker, Deeds, Setting, load_attacker
from sitl.attacks.forgery import Forger
from sitl.attacks.liar import Liar, open_datagram
from sitl.attacks.power import Power
from sitl.attacks.strategies import Strategy
from sitl.scenario import TARGET_ID, Scenario
from sitl.world.credentials import Credentials
from sitl.world.radio import Audience, Transmission
from sitl.world.truth import Cast, Truth

# For the paper's coin, a radio counts as a spawner until this long after its last ghost.
_SPAWNING_S = 0.06


class Attack:
    def __init__(
        self, scenario: Scenario, cast: Cast, credentials: Credentials, rng: np.random.Generator
    ) -> None:
        self.ghosts: dict[int, Motion] = {}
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
        )
        self._liar = Liar(scenario, cast, credentials, rng)
        self._power = Power(attack.power, rng)
        self._attackers: list[Attacker] = [
            load_attacker(attack.plugin) if attack.plugin else Strategy(scenario),
            *([Forger(attack.forge)] if attack.forge else []),
        ]
        self._deeds = Deeds()
        self._spawned_s: dict[int, float] = {}
        self._rewritten: dict[int, list[bytes]] = {}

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
        deeds = self._act(truth, real, from_target)
        early, late = (
            [
                Transmission(each.radio - 1, each.datagram, Audience.HONEST, each.power_db, True)
                for each in deeds.sent
                if each.early == wanted
            ]
            for wanted in (True, False)
        )
        if self.active:
            hacked = self._setting.hacked
            # The hacked collude: among themselves they hear the truth, and no ghosts or forgeries.
            honestly = [
                each._replace(audience=Audience.HACKED) if each.radio + 1 in hacked else each
                for each in honestly
            ]
            honestly += [each for k in hacked for each in self._as_itself(truth, k, real[k])]
        on_air = [*early, *honestly, *self._as_ghosts(truth, real), *late]
        self._liar.overhear(on_air)
        return on_air

    def _act(self, truth: Truth, real: dict[int, list[bytes]], from_target: bytes) -> Deeds:
        deeds = self._deeds = Deeds(power_db=self._deeds.power_db)
        self._rewritten.clear()
        self._liar.prepare(self.ghosts, self._spawned_s)

        def datagram_of(system_id: int) -> bytes:
            if system_id in self._setting.hacked and not deeds.behaving:
                return b"".join(self._rewrite(truth, system_id, real[system_id]))
            return from_target if system_id == TARGET_ID else b"".join(real[system_id])

        for attacker in self._attackers:
            try:
                attacker.act(Air(self._setting, truth, datagram_of, deeds))
            except Exception as error:
                if isinstance(attacker, Strategy | Forger):
                    raise
                raise InputError(_failure(self._scenario.attack.plugin, truth, error)) from None
        self.active = not deeds.behaving
        self.ghosts = {identity: ghost.motion for identity, ghost in deeds.ghosts.items()}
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
        """Once a round, since a second version would show the drone to be two-faced."""
        if radio not in self._rewritten:
            opened = (open_datagram(radio, truth.unix_s, datagram) for datagram in datagrams)
            self._rewritten[radio] = list(map(self._liar.as_itself, opened))
        return self._rewritten[radio]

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
                self._liar.as_ghost(content, identity, motion),
                Audience.HONEST,
                power_db + self._power.offset_db(identity, truth.time_s),
                has_ghosts=True,
            )
            for identity, (radio, motion, power_db) in ghosts.items()
            for content in opened[radio]
        ]


def _failure(plugin: str | None, truth: Truth, error: Exception) -> str:
    """Names the line of the user's own code, since no traceback is shown."""
    lines = [each for each in traceback.extract_tb(error.__traceback__) if each.name == "act"]
    place = f" ({lines[0].filename}, line {lines[0].lineno})" if lines else ""
    return (
        f"attack.plugin {plugin}{place}, at {truth.time_s:.2f} s: {type(error).__name__}: {error}"
    )
