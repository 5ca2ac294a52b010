"""Drones in network namespaces of their own, joined by a Wi-Fi channel made of TUN devices.

Each has a `wlan0` that carries its IP packets, and a `mon0` of the radiotap type, which gets every
other drone's packets as 802.11 frames. Their autopilots are on serial cables.
"""

import ctypes
import fcntl
import math
import os
import random
import select
import struct
import subprocess
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from tests.onboard.sensing.samples import mesh_frame, radiotap

_CLONE_NEWNET = 0x40000000
_TUNSETIFF, _TUNSETLINK, _IFF_TUN = 0x400454CA, 0x400454CD, 1
_RADIOTAP_HARDWARE = 803
# What a TUN device puts before a packet: no flags, and its protocol.
_IPV4, _RAW_802_11 = b"\0\0\x08\0", b"\0\0\0\4"
_SNAP_IPV4 = b"\xaa\xaa\3\0\0\0\x08\0"


def in_new_namespace(work):
    """A namespace belongs to the thread that made it, and to the processes that it starts."""

    def run():
        if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), "cannot make a network namespace")
        return work()

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(run).result()


def _tun(name, hardware=None):
    device = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _IFF_TUN))
    if hardware:
        fcntl.ioctl(device, _TUNSETLINK, hardware)
    subprocess.run(["ip", "link", "set", name, "up"], check=True)
    return device


def can_make_namespaces():
    try:
        in_new_namespace(lambda: os.close(_tun("probe")))
    except (OSError, AttributeError, subprocess.CalledProcessError):
        return False
    return True


class Air:
    def __init__(self, position_of, copies):
        """Each packet is on the air `copies` times, as it would be if it went to so many peers."""
        self.open = False
        self.frames = Counter()
        """By the id of the drone whose monitor interface was given them."""
        self._position_of, self._copies = position_of, copies
        self._radios, self._random = {}, random.Random(1)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._carry)
        self._thread.start()

    def add_radio(self, system_id):
        """Call it inside the drone's namespace."""
        devices = _tun("wlan0"), _tun("mon0", _RADIOTAP_HARDWARE)
        address = ["address", "add", f"10.77.0.{system_id}/24", "broadcast", "+", "dev", "wlan0"]
        subprocess.run(["ip", *address], check=True)
        self._radios = self._radios | {system_id: devices}

    def _carry(self):
        while not self._closing.is_set():
            senders = {wlan: system_id for system_id, (wlan, _) in self._radios.items()}
            for wlan in select.select(list(senders), [], [], 0.05)[0]:
                with suppress(BlockingIOError):
                    packet = os.read(wlan, 2048)
                    if self.open and packet.startswith(_IPV4):
                        self._transmit(senders[wlan], packet)

    def _transmit(self, sender, packet):
        mac = f"02:00:00:00:00:{sender:02x}"
        frame = mesh_frame(mac, mac, _SNAP_IPV4 + packet[len(_IPV4) :])
        for receiver, (wlan, monitor) in self._radios.items():
            if receiver != sender:
                distance_m = math.dist(self._position_of(sender), self._position_of(receiver))
                mean_dbm = -35 - 22 * math.log10(max(distance_m, 1))
                heard = _RAW_802_11 + radiotap(round(self._random.gauss(mean_dbm, 2))) + frame
                for _ in range(self._copies):
                    os.write(monitor, heard)
                self.frames[receiver] += self._copies
                os.write(wlan, packet)

    def close(self):
        self._closing.set()
        self._thread.join()
        for devices in self._radios.values():
            for device in devices:
                os.close(device)
