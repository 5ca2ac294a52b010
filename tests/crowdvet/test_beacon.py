import math
import signal
import subprocess
import sys
import time
from collections import Counter
from functools import reduce
from operator import xor

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v10 import common as mavlink1

from crowdvet.cli import main
from ground_station.beacon.fixes import MavlinkFixes, NmeaFixes
from onboard.agent import Agent, Inputs, Keys
from onboard.flight.vehicle import VehicleState
from onboard.host.keys import generate_keys, read_key, read_own_key
from sitl.realtime.processes import drain, free_ports, loopback_socket
from tests.fleet import FRAME, settings_for
from tests.waiting import eventually


def sentence(text):
    return f"${text}*{reduce(xor, text.encode()):02X}\r\n".encode()


RMC = sentence("GNRMC,101010.00,A,4724.0000,N,00830.0000,W,10.0,90.0,211226,,,A")
GGA = sentence("GPGGA,101010.00,4724.0000,N,00830.0000,W,1,09,0.9,412.5,M,47.0,M,,")


def from_a_phone(system_id=255):
    link = mavlink1.MAVLink(None, system_id, 190)
    place = (round(47.4001 * 1e7), round(8.5 * 1e7), math.nan)
    zeros = [0.0] * 3
    return link.follow_target_encode(5, 1, *place, zeros, zeros, [0.0] * 4, zeros, zeros, 0).pack(
        link
    )


def test_nmea_gives_place_altitude_and_velocity_however_it_is_cut():
    reader = NmeaFixes(Counter())
    fixes = [fix for byte in GGA + RMC + GGA for fix in reader.feed(bytes([byte]))]
    assert len(fixes) == 2
    assert fixes[1][1:4] == pytest.approx((47.4, -8.5, 412.5))
    assert fixes[1].velocity_ned_mps == pytest.approx((0, 5.144, 0), abs=1e-3)


def test_nmea_without_a_fix_or_a_sound_checksum_is_counted():
    dropped = Counter()
    no_fix = sentence("GNRMC,101010.00,V,,,,,,,211226,,,N")
    assert NmeaFixes(dropped).feed(no_fix + RMC.replace(b"4724", b"4725")) == []
    assert dropped == {"no GNSS fix": 1, "damaged NMEA": 1}


@pytest.mark.parametrize(("end", "fixes"), [("A,V", 1), ("D,S", 1), ("R,V", 1), ("N,V", 0)])
def test_a_receiver_that_gives_no_navigational_status_still_has_its_fix(end, fixes):
    rmc = sentence(f"GNRMC,101010.00,A,4724.0000,N,00830.0000,W,10.0,90.0,211226,,,{end}")
    speeds = [fix.velocity_ned_mps[1] for fix in NmeaFixes(Counter()).feed(rmc)]
    assert speeds == pytest.approx([5.144] * fixes, abs=1e-3)


def test_a_place_beside_latitude_and_longitude_zero_is_no_fix():
    dropped, link = Counter(), mavlink1.MAVLink(None, 7, 1)
    near = sentence("GNRMC,101010.00,A,0000.0021,S,00000.0013,E,0.0,0.0,211226,,,A")
    position = link.global_position_int_encode(5, 310, -120, 0, 0, 0, 0, 0, 0).pack(link)
    assert NmeaFixes(dropped).feed(near) + MavlinkFixes(None, dropped).feed(position) == []
    assert dropped == {"no GNSS fix": 2}
    assert NmeaFixes(dropped).feed(sentence("GNRMC,1,A,0000.0000,N,03230.0,E,0,0,211226,,,A"))


def test_mavlink_is_taken_from_the_first_system_only():
    reader = MavlinkFixes(None, dropped := Counter())
    assert len(reader.feed(from_a_phone() + from_a_phone(7) + from_a_phone())) == 2
    assert dropped == {"another system": 1}


@given(st.binary(max_size=80), st.lists(st.text("0123456789.-ANSEWinfa", max_size=9), max_size=14))
def test_no_bytes_give_an_impossible_fix(junk, fields):
    data = junk + sentence(",".join(["GNRMC", *fields])) + sentence(",".join(["GNGGA", *fields]))
    for reader in (MavlinkFixes(None, Counter()), NmeaFixes(Counter())):
        assert all(fix.is_possible() for fix in reader.feed(data))


def test_a_drone_that_insists_on_proof_follows_a_phone_through_the_beacon(tmp_path):
    paths, (port,) = generate_keys(tmp_path), free_ports(1)
    keys = Keys(
        read_key(paths["fleet"], "fleet"), read_key(paths["operator-public"], "operator-public")
    )
    agent = Agent(settings_for(target={"system_id": 254}, link={"proven_target": True}), keys)
    with loopback_socket() as drone, loopback_socket() as phone:
        options = [f"--from=udp://127.0.0.1:{port}", f"--peer=127.0.0.1:{drone.getsockname()[1]}"]
        command = [sys.executable, "-m", "crowdvet", "beacon", f"--keys={tmp_path}", *options]

        def target():
            phone.sendto(from_a_phone(), ("127.0.0.1", port))
            datagrams = [datagram for datagram, _ in drain(drone)]
            inputs = Inputs(time.monotonic(), time.time(), VehicleState(), datagrams)
            return agent.step(inputs).around.target

        with subprocess.Popen(command) as beacon:
            try:
                eventually(target, "the target is heard")
            finally:
                beacon.send_signal(signal.SIGTERM)
        assert beacon.returncode == 0
    assert target_north_m(agent) == pytest.approx(FRAME.to_ned(47.4001, 8.5, 0)[0], abs=0.1)


def target_north_m(agent):
    around = agent.step(Inputs(time.monotonic(), time.time(), VehicleState())).around
    return around.target.position_ned_m[0]


def test_enrolling_again_keeps_the_key(tmp_path):
    public = read_key(generate_keys(tmp_path)["operator-public"], "operator-public")
    path, keys = tmp_path / "drone.key", []
    for identity in (3, 4):
        assert main(["enrol", str(path), f"--id={identity}", f"--keys={tmp_path}"]) == 0
        keys.append(read_own_key(path))
    assert keys[0].private == keys[1].private
    assert [bool(key.public.enrolled_unix_s(3, public)) for key in keys] == [True, False]
    assert path.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--from=udp://127.0.0.1:1"], "nowhere to send"),
        (["--from=udp://127.0.0.1:1", "--peer=127.0.0.1:1"], "no key to prove"),
        (["--from=phone", "--peer=127.0.0.1:1", "--keys=KEYS"], "expected udp://HOST:PORT"),
        (["--from=x", "--peer=127.0.0.1:1", "--key=KEYS/fleet.key"], "not a drone's key file"),
    ],
)
def test_bad_options_are_named(options, cause, tmp_path, capsys):
    generate_keys(tmp_path)
    assert main(["beacon", *(each.replace("KEYS", str(tmp_path)) for each in options)]) == 2
    assert cause in capsys.readouterr().err
