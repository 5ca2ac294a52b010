"""Writes a run's files as it goes."""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO

from ground_station.logs.tlog import TlogWriter
from onboard.base.geo import Motion
from onboard.errors import InputError
from onboard.link.frames import FrameReader
from onboard.link.idset import NOBODY, IdSet
from sitl.scenario import TARGET_ID, Scenario
from sitl.world.camera import Exposure
from sitl.world.truth import Truth

_TRUTH_PERIOD_S = 0.1
_FILES = (
    "summary.json",
    "truth.csv",
    "trust.csv",
    "photos.csv",
    "swarm.tlog",
    "run.png",
    "logs/drone-[0-9]*.log",
    "logs/px4-[0-9]*.log",
)


def earlier_files(folder: Path) -> list[Path]:
    """What an earlier run has left in `folder`. A new run removes these, and nothing else."""
    return sorted(path for name in _FILES for path in folder.glob(name) if path.is_file())


class Recorder:
    def __init__(
        self, folder: Path, scenario: Scenario, unix_s: float, operator_public: bytes | None
    ) -> None:
        self._folder = folder
        self._files = ExitStack()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for path in earlier_files(folder):
                path.unlink()
            self._truth = self._files.enter_context((folder / "truth.csv").open("w"))
            self._trust = self._files.enter_context((folder / "trust.csv").open("w"))
            self._tlog = TlogWriter(
                folder / "swarm.tlog",
                unix_s,
                range(1, scenario.drones + 1),
                operator_public=operator_public,
            )
        except OSError as error:
            self._files.close()
            raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
        self._files.callback(self._tlog.close)
        self._truth.write("time_s,id,role,north_m,east_m,down_m\n")
        self._trust.write("time_s,observer,subject,trusted\n")
        self._photos: TextIO | None = None
        self._reader = FrameReader()
        self._verdicts = [NOBODY] * scenario.drones
        self._round_s = 1 / scenario.rate_hz
        self._sampled_s = -math.inf

    def hear(self, unix_s: float, datagrams: Sequence[bytes]) -> None:
        self._tlog.write(unix_s, [frame[3] for frame in self._reader.read(datagrams, unix_s)])

    def sample(
        self,
        truth: Truth,
        roles: Sequence[str],
        verdicts: Sequence[IdSet],
        ghosts: Mapping[int, Motion],
    ) -> None:
        time = f"{truth.time_s:.3f}"
        for observer, (now, before) in enumerate(zip(verdicts, self._verdicts, strict=True), 1):
            for subject in sorted(now ^ before):
                self._trust.write(f"{time},{observer},{subject},{subject in now:d}\n")
        self._verdicts = list(verdicts)
        # Written now if waiting another round would make the gap too long.
        if truth.time_s + self._round_s - self._sampled_s <= _TRUTH_PERIOD_S + 1e-9:
            return
        self._sampled_s = truth.time_s
        rows = [
            *zip(range(1, len(roles) + 1), roles, truth.positions_ned_m.tolist(), strict=True),
            *((identity, "ghost", claim.position_ned_m) for identity, claim in ghosts.items()),
            (TARGET_ID, "target", truth.target.position_ned_m),
        ]
        for identity, role, (north_m, east_m, down_m) in rows:
            self._truth.write(f"{time},{identity},{role},{north_m:.3f},{east_m:.3f},{down_m:.3f}\n")

    def photo(self, time_s: float, drone: int, exposure: Exposure) -> None:
        """A flight without photos leaves no such file."""
        if self._photos is None:
            self._photos = self._files.enter_context((self._folder / "photos.csv").open("w"))
            self._photos.write("time_s,id,north_m,east_m,down_m,heading_deg\n")
        pose = ",".join(f"{value:.3f}" for value in (*exposure[0], exposure.heading_deg))
        self._photos.write(f"{time_s:.3f},{drone},{pose}\n")

    def finish(self, summary: Mapping[str, Any]) -> None:
        (self._folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")

    def close(self) -> None:
        self._files.close()
