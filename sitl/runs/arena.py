"""Everything between the drones: attacker, radio and target, and the record of what happened.

Simulated drones and real `crowdvet fly` processes live in this same world.
"""

from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.link.idset import IdSet
from onboard.link.records.status import State
from sitl.attacks.attack import Attack
from sitl.runs.recorder import Recorder
from sitl.scenario import Defence, Scenario
from sitl.world.beacon import Beacon
from sitl.world.camera import Exposure
from sitl.world.coverage import Coverage
from sitl.world.credentials import Credentials
from sitl.world.link import GroundLink
from sitl.world.metrics import Metrics
from sitl.world.radio import Delivery, Radio
from sitl.world.truth import Cast, Truth
from sitl.world.verdict import Verdict


class Arena:
    def __init__(
        self,
        scenario: Scenario,
        defence: Defence,
        seed: int,
        credentials: Credentials,
        out: Path | None,
        unix_s: float,
        phases_s: Sequence[float] | None = None,
    ) -> None:
        # A stream each, so that one seed gives every defence the same fleet and the same attacker.
        streams = np.random.default_rng(seed).spawn(5)
        self.scenario = scenario
        self.credentials = credentials
        self.cast = Cast(scenario, streams[0])
        self.attack = Attack(scenario, self.cast, credentials, streams[1])
        self.metrics = Metrics(scenario, self.cast)
        self.verdict = Verdict(scenario, self.cast)
        self.coverage = Coverage(scenario)
        self.links: NDArray[np.bool_] = np.zeros((scenario.drones,) * 2, np.bool_)
        self._radio = Radio(
            scenario, self.cast, streams[2], oracle=defence == "oracle", phases_s=phases_s
        )
        self._beacon = Beacon(scenario, credentials, streams[3])
        self._recorder = (
            Recorder(out, scenario, unix_s, credentials.keys_of(1).operator) if out else None
        )
        self._uplink = GroundLink(scenario.radio, scenario.drones, streams[4])
        self._heading = {
            "defence": defence if defence == "oracle" else scenario.trust.rule or defence,
            "seed": seed,
            "observations": scenario.observations.model,
        }

    def exchange(
        self, truth: Truth, sent: Sequence[Sequence[bytes]], verdicts: Sequence[IdSet]
    ) -> Delivery:
        """Put each drone's datagrams on the air, and return what has arrived by now."""
        self.links = self._radio.links(truth)
        from_target = self._beacon.datagrams(truth)
        transmissions = self.attack.transmit(truth, sent, from_target[-1] if from_target else b"")
        delivery = self._radio.carry(truth, self.links, transmissions)
        listening = self.cast.hears_ground(truth.time_s).tolist()
        self._beacon.deliver(truth.time_s, from_target, listening, delivery)
        if self._recorder:
            self._recorder.hear(truth.unix_s, delivery.ground)
        if truth.time_s < 0:
            self.metrics.sample_trust(truth, verdicts)
        elif truth.time_s <= self.scenario.duration_s:
            self.metrics.sample(truth, self.links, verdicts, self.attack.ghosts)
            if self._recorder:
                roles = self.cast.roles(truth.time_s)
                self._recorder.sample(truth, roles, verdicts, self.attack.ghosts)
        return delivery

    def judge(self, truth: Truth, states: Sequence[State]) -> None:
        """Call this after `exchange`, from time 0."""
        self.metrics.sample_states(states)
        if truth.time_s <= self.scenario.duration_s:
            self.coverage.follow(truth.orders.track)
            self.verdict.sample(truth, states, self.attack.claims)

    def photograph(self, time_s: float, exposures: Sequence[Sequence[Exposure]]) -> None:
        """Each drone's photos of this round."""
        for drone, taken in enumerate(exposures, 1):
            for exposure in taken:
                self.coverage.add(time_s, exposure)
                if self._recorder:
                    self._recorder.photo(time_s, drone, exposure)

    def from_ground(self, truth: Truth, datagrams: Sequence[bytes]) -> list[list[bytes]]:
        """What each drone hears of the ground station's datagrams."""
        for datagram in datagrams:
            self._uplink.send(truth.time_s, [datagram] * self.scenario.drones)
        if self._recorder:
            self._recorder.hear(truth.unix_s, datagrams)
        return self._uplink.arrivals(truth.time_s, self.cast.hears_ground(truth.time_s).tolist())

    def flocking(self, states: Sequence[State]) -> int:
        """How many of the drones that are never hacked are flocking."""
        return list(compress(states, ~self.cast.hacked)).count(State.FLOCKING)

    def summary(self, **more: Any) -> dict[str, Any]:
        """The run's figures, which also go to `summary.json`."""
        cast = self.cast
        summary = {
            **self._heading,
            "drones": self.scenario.drones,
            "duration_s": self.scenario.duration_s,
            "spawners": (np.flatnonzero(cast.spawners) + 1).tolist(),
            "hidden": (np.flatnonzero(cast.hacked & ~cast.spawners) + 1).tolist(),
            **self.metrics.summary(),
            **self.verdict.summary(),
            **self.coverage.summary(),
            **more,
        }
        if self._recorder:
            self._recorder.finish(summary)
        return summary

    def close(self) -> None:
        if self._recorder:
            self._recorder.close()
