"""Builds each format's bytes, with other people's libraries where they can write it."""

import io
import os
import struct
from pathlib import Path

import dpkt
import pytest
from pymavlink.dialects.v10 import common as mavlink1
from pymavlink.dialects.v20 import common as mavlink2

from onboard.sensing.recording import Recording

MAC_A, MAC_B = "02:00:00:00:00:0a", "02:00:00:00:00:0b"
_EVERYONE = b"\xff" * 6


def capture(name):
    folder = os.environ.get("CROWDVET_CAPTURES")
    if not folder:
        pytest.skip("the real recordings were not found: set CROWDVET_CAPTURES")
    return Path(folder, name)


def saved(folder, content):
    path = folder / "recording"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, content):
    return list(Recording(saved(folder, content)))


def heartbeat(system_id, version=2, signed=False):
    dialect = mavlink2 if version == 2 else mavlink1
    link = dialect.MAVLink(None, system_id, 1)
    link.signing.secret_key, link.signing.sign_outgoing = bytes(32), signed
    return dialect.MAVLink_heartbeat_message(2, 12, 0, 0, 4, 3).pack(link)


def raw_mac(mac):
    return bytes.fromhex(mac.replace(":", ""))


def radiotap(signal_dbm, flags=0):
    """The time, the flags, the channel after a byte of padding, and the signal."""
    return struct.pack("<HHIQBxHHb", 0, 23, 0b101011, 0, flags, 2412, 0, signal_dbm)


def udp_body(payload, ipv6=False):
    udp = dpkt.udp.UDP(dport=14600, ulen=8 + len(payload), data=payload)
    if ipv6:
        packet = dpkt.ip6.IP6(nxt=17, plen=len(udp), src=bytes(16), dst=bytes(16), data=udp)
        return b"\xaa\xaa\3\0\0\0\x86\xdd" + bytes(packet)
    return b"\xaa\xaa\3\0\0\0\x08\x00" + bytes(dpkt.ip.IP(p=17, data=udp))


def ad_hoc_frame(mac, body, flags=0):
    return bytes([0x08, flags, 0, 0]) + _EVERYONE + raw_mac(mac) + bytes(8) + body


def mesh_frame(mac, origin, body, padding=b""):
    header = b"\x88\x02\0\0" + _EVERYONE + raw_mac(mac) + raw_mac(origin) + b"\0\0\0\1"
    return header + padding + b"\0\x1f\1\0\0\0" + body


def aggregate(mac, bodies, origins=None, mesh=False):
    """An A-MSDU. In a mesh, each subframe has a mesh header that its length leaves out."""
    frame = b"\x88\0\0\0" + _EVERYONE + raw_mac(mac) + bytes(8) + b"\x80\0"
    subframes = b""
    for body, origin in zip(bodies, origins or [mac] * len(bodies), strict=True):
        length = struct.pack("<H" if mesh else ">H", len(body))
        subframes += bytes(-len(subframes) % 4) + _EVERYONE + raw_mac(origin) + length
        subframes += b"\0\x1f\1\0\0\0" * mesh + body
    return frame + subframes


def ppi(signal_dbm, flags=0):
    """A field of another kind comes before the one with the signal."""
    fields = struct.pack("<HH4xHH8xH8xbb", 9, 4, 2, 20, flags, signal_dbm, -95)
    return struct.pack("<BBHI", 0, 0, 8 + len(fields), 105) + fields


def prism(signal, order="<"):
    values = [0, 0, 6, 45, 0, signal, -95, 2, 0, 36]
    items = (struct.pack(order + "IHHi", k << 16 | 0x44, 0, 4, v) for k, v in enumerate(values, 1))
    return struct.pack(order + "II16s", 0x44, 144, b"wlan0") + b"".join(items)


def avs(signal_dbm):
    return struct.pack(">II36xIi12x", 0x80211001, 64, 2, signal_dbm)


def nexmon_packet(start=b"\x11\x11\xc6\x88", chain=0, chanspec=0x1006, chip=0x65, places=64):
    """An Ethernet frame, at -58 dBm. The amplitude at each place of the buffer is 5 times it."""
    report = start + raw_mac(MAC_A) + struct.pack("<4H", 0, chain, chanspec, chip)
    report += b"".join(struct.pack("<hh", 3 * place, -4 * place) for place in range(places))
    return _EVERYONE + b"NEXMON" + udp_body(report)[6:]


def beacon(mac):
    return b"\x80\0\0\0" + _EVERYONE + raw_mac(mac) * 2 + bytes(14)


def on_air(system_id, mac=MAC_A, signal_dbm=-40):
    return radiotap(signal_dbm) + ad_hoc_frame(mac, udp_body(heartbeat(system_id)))


def pcap(packets, container=dpkt.pcap, linktype=127, **options):
    """The packets come 10 ms apart, from 1000 s."""
    file = io.BytesIO()
    writer = container.Writer(file, linktype=linktype, **options)
    for number, packet in enumerate(packets):
        writer.writepkt(packet, 1000 + number / 100)
    return file.getvalue()


def wsr_record(real, imaginary, mac=MAC_A, stock=False):
    """One chain at -50 dBm, with the same value on each subcarrier."""
    value = (real & 255 | (imaginary & 255) << 8) << 3
    csi = sum(value << 19 * k for k in range(30)).to_bytes(72, "little")
    body = bytes(8) + bytes([1, 1, 30, 0, 0, 0, 36, 0]) + struct.pack("<HH", len(csi), 0)
    if not stock:
        body += struct.pack("<II6sI", 1000, 250_000, raw_mac(mac), 1)
    return struct.pack(">HB", 1 + len(body + csi), 187) + body + csi


def esp32_line(firmware="esp-csi", clock_us=1_500_000, mac=MAC_A, rssi_dbm=-47):
    """Every subcarrier in use has the amplitude 5."""
    values = [v for place in range(64) for v in ((0, 0) if 27 <= place < 38 else (3, -4))]
    start = f"CSI_DATA,7,{mac.upper()},{rssi_dbm},11"
    if firmware.startswith("console"):
        start = f"CSI_DATA,7,1000,0,unknown,{mac},{rssi_dbm},11,1,6,0,0,1,0,0,0,0,-93,0,6,0"
        gains = "" if firmware == "console without gains" else "30,8,"
        csi = "A/wD/AP8" * 17 + "A/w=" if firmware == "console base64" else f'"{[3, -4] * 52}"'
        return f"{start},{clock_us},0,67,0,{gains}104,0,{csi}"
    if firmware == "c6":
        return f'{start},-96,32,4,11,{clock_us},47,0,128,0,"[{",".join(["3,-4"] * 64)}]"'
    start += f",1,6,0,0,1,0,0,0,0,-93,0,6,0,{clock_us},0,67,0"
    if firmware == "tool":
        return f"{start},0,1.62,128,[{' '.join(map(str, values))} ]"
    return f'{start},128,1,"[{",".join(map(str, values))}]"'
