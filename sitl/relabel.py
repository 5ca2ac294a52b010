"""Makes Sybil attacks from recordings that hold none, and measures the scorers against them.

A share of one transmitter's packets gets a new address, so two identities have one real radio and
one real channel. `python -m sitl.relabel RECORDING...` prints the figures, for Wi-Fi recordings or
for ranges. The receivers of a recording that names several are scored together.
"""

import argparse
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from onboard.errors import InputError
from onboard.sensing.measurement import Measurement
from onboard.sensing.offline import Receiver
from onboard.sensing.offline_fleet import Fleet
from onboard.sensing.recording import Recording
from onboard.sensing.summary import SETTLING_S, Summary, Totals
from onboard.settings.sensing import SensingSettings

GHOST = "02:00:00:00:00:01"


class Attack(NamedTuple):
    share: float = 0.5
    """Of the spawner's packets, how many go out under the other name."""
    offset_db: float = 0.0
    """Added to the power of those packets."""
    kept: float = 1.0
    """Of all packets, how many arrive."""
    csi: bool = True
    offset_m: float = 0.0
    """Added to their range."""
    alternates: bool = False
    """The ghost gets every other packet, and not a random share."""


ATTACKS = {
    "CSI": Attack(),
    "CSI, ghost 6 dB louder": Attack(offset_db=6),
    "CSI, a fifth of the packets": Attack(kept=0.2),
    "CSI, ghost sends 15%": Attack(share=0.15),
    "CSI, untouched": Attack(share=0),
    "RSSI": Attack(csi=False),
    "RSSI, ghost 6 dB louder": Attack(offset_db=6, csi=False),
    "RSSI, a fifth of the packets": Attack(kept=0.2, csi=False),
    "RSSI, ghost sends 15%": Attack(share=0.15, csi=False),
    "RSSI, untouched": Attack(share=0, csi=False),
}
RANGE_ATTACKS = {
    "Range, ghost alternates": Attack(alternates=True),
    "Range, ghost alternates and adds 1 m": Attack(alternates=True, offset_m=1),
    "Range, ghost sends a random half and adds 1 m": Attack(offset_m=1),
    "Range, untouched": Attack(share=0),
}
# Ranges tell a ghost from its spawner only once they have moved.
_RANGE_SETTLING_S = 10.0


def relabel(
    measurements: Iterable[Measurement],
    spawner: str,
    attack: Attack,
    rng: np.random.Generator,
    name: str = GHOST,
) -> list[Measurement]:
    """`spawner` also sends as `name`, which may be an honest transmitter's."""
    received = []
    sent: Counter[str | None] = Counter()
    for packet in measurements:
        if packet.identity == spawner:
            sent[packet.receiver] += 1
            if sent[packet.receiver] % 2 if attack.alternates else rng.random() < attack.share:
                packet = _disguised(packet._replace(identity=name, address=name), attack)
        if rng.random() < attack.kept:
            received.append(packet if attack.csi else packet._replace(csi=None))
    return received


def _disguised(packet: Measurement, attack: Attack) -> Measurement:
    gain = 10 ** (attack.offset_db / 20)
    return packet._replace(
        rssi_dbm=None if packet.rssi_dbm is None else packet.rssi_dbm + attack.offset_db,
        range_m=None if packet.range_m is None else packet.range_m + attack.offset_m,
        csi=packet.csi and tuple(gain * amplitude for amplitude in packet.csi),
    )


def _has_ranges(recording: Sequence[Measurement]) -> bool:
    return recording[0].range_m is not None


def attacks_on(recording: Sequence[Measurement]) -> dict[str, Attack]:
    """Those that the recording can show. Without CSI, a row named for it would be RSSI's."""
    if _has_ranges(recording):
        return RANGE_ATTACKS
    has_csi = any(packet.csi for packet in recording)
    return {name: attack for name, attack in ATTACKS.items() if has_csi or not attack.csi}


def measure(recordings: Sequence[Sequence[Measurement]], attack: Attack, seed: int = 0) -> Summary:
    """Each transmitter of each recording takes a turn as the spawner, which counts as fake too."""
    rng = np.random.default_rng(seed)
    honest, fake = Totals(), Totals()
    for recording in recordings:
        transmitters = sorted({packet.identity for packet in recording})
        for spawner in transmitters if attack.share else transmitters[:1]:
            settling_s = _RANGE_SETTLING_S if _has_ranges(recording) else SETTLING_S
            summary = Summary({spawner, GHOST} if attack.share else (), settling_s)
            summary.honest, summary.fake = honest, fake
            playback = (Fleet if recording[0].receiver else Receiver)(SensingSettings())
            for row in playback.rows(relabel(recording, spawner, attack, rng)):
                summary.add(row)
    return summary


def _main() -> None:
    parser = argparse.ArgumentParser(prog="python -m sitl.relabel", description=__doc__)
    parser.add_argument("recordings", nargs="+", type=Path, metavar="RECORDING")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    try:
        recordings = [list(Recording(path)) for path in args.recordings]
    except InputError as error:
        parser.error(str(error))
    print("| Attack | Fake caught | Honest rejected | epsilon |\n|---|---|---|---|")
    for name, attack in attacks_on(recordings[0]).items():
        summary = measure(recordings, attack, abs(args.seed))
        shares = summary.fake.untrusted_share, summary.honest.untrusted_share
        cells = ["-" if share is None else f"{share:.1%}" for share in shares]
        epsilon = "-" if summary.epsilon is None else f"{summary.epsilon:.2f}"
        print("|", " | ".join([name, *cells, epsilon]), "|", flush=True)


if __name__ == "__main__":
    _main()
