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
    if firmware == "c6":
        return f'{start},-96,32,4,11,{clock_us},47,0,128,0,"[{",".join(["3,-4"] * 64)}]"'
    start += f",1,6,0,0,1,0,0,0,0,-93,0,6,0,{clock_us},0,67,0"
    if firmware == "tool":
        return f"{start},0,1.62,128,[{' '.join(map(str, values))} ]"
    return f'{start},128,1,"[{",".join(map(str, values))}]"'
