"""Makes Sybil attacks from recordings that hold none, and measures the scorers against them.

A share of one transmitter's packets gets a new address, so two identities have one real radio and
one real channel. `crowdvet score --relabel` stages one such attack. `python -m sitl.relabel
RECORDING...` tries each sender against a table of them, for the project's own figures.
"""

import argparse
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from onboard.errors import InputError
from onboard.sensing.measurement import Measurement
from onboard.sensing.offline import Receiver
from onboard.sensing.offline_fleet import SAME_PACKET_S, Fleet
from onboard.sensing.recording import Recording
from onboard.sensing.summary import SETTLING_S, Summary, Totals
from onboard.settings.sensing import SensingSettings

GHOST = "02:00:00:00:00:01"
_REMEMBERED = 256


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
    jitter_db: float = 0.0
    """The standard deviation of a further power, new for each packet."""
    start_s: float = 0.0
    """From the recording's first packet."""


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
) -> Iterator[Measurement]:
    """`spawner` also sends as `name`, which may be an honest transmitter's.

    A packet that several receivers measured has one name and one power at all of them.
    """
    sent: Counter[str | None] = Counter()
    powers_db: dict[object, float | None] = {}
    start_s = None
    for number, packet in enumerate(measurements):
        start_s = packet.time_s + attack.start_s if start_s is None else start_s
        if packet.identity == spawner and packet.time_s >= start_s:
            sent[packet.receiver] += 1
            key: object = number
            if packet.receiver and packet.rssi_dbm is not None:
                key = (
                    round(packet.time_s / SAME_PACKET_S) if packet.packet is None else packet.packet
                )
            if key not in powers_db:
                takes = (
                    sent[packet.receiver] % 2 if attack.alternates else rng.random() < attack.share
                )
                jitter_db = round(rng.normal(0, attack.jitter_db)) if attack.jitter_db else 0
                powers_db[key] = attack.offset_db + jitter_db if takes else None
            if (power_db := powers_db[key]) is not None:
                packet = _disguised(packet._replace(identity=name, address=name), power_db, attack)
            if len(powers_db) > _REMEMBERED:
                del powers_db[next(iter(powers_db))]
        if rng.random() < attack.kept:
            yield packet if attack.csi else packet._replace(csi=None)


def _disguised(packet: Measurement, power_db: float, attack: Attack) -> Measurement:
    gain = 10 ** (power_db / 20)
    return packet._replace(
        rssi_dbm=None if packet.rssi_dbm is None else packet.rssi_dbm + power_db,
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
