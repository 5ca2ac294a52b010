import pytest
from hypothesis import given
from hypothesis import strategies as st

from onboard.graph.fram import Row
from onboard.link.extension import MAX_RECORDS_BYTES, Kind, pack_records, unpack_records
from onboard.link.idset import NOBODY, decode_ids, encode_ids
from onboard.link.records import commands, gossip, status
from onboard.link.records.commands import Ack, Command, Result, Verb
from onboard.link.records.status import State, Status, Trouble
from onboard.link.telemetry import MalformedError
from tests.fleet import OPERATOR_KEY

id_sets = st.frozensets(st.integers(1, 255), max_size=255)
PUBLIC_KEY = commands.public_key_of(OPERATOR_KEY)
IDS = frozenset({2, 3, 200})


@given(id_sets)
def test_a_set_of_ids_survives_the_wire(ids):
    encoded = encode_ids(ids)
    assert decode_ids(b"x" + encoded + b"y", 1) == (ids, len(encoded) + 1)


@given(id_sets, id_sets, st.randoms())
def test_a_report_survives_the_wire_with_its_trailing_zeros_trimmed(heard, trusted, rng):
    levels = bytes(rng.randint(-7, 7) % 256 for _ in heard)
    report = gossip.Report(65535, heard, trusted, levels)
    (payload,) = pack_records([gossip.encode_report(report)])
    ((kind, body),) = unpack_records(payload.rstrip(b"\0"))
    assert (kind, gossip.decode_report(body)) == (Kind.REPORT, report)


def test_the_largest_report_fits_one_frame():
    everyone = frozenset(range(1, 256))
    report = gossip.Report(0, everyone, everyone, bytes(255))
    assert len(gossip.encode_report(report)) <= MAX_RECORDS_BYTES


# Released drones send these bytes. They must decode to the same values in every later version.
VERSION_1 = [
    (
        gossip.encode_report,
        gossip.decode_report,
        gossip.Report(258, IDS, frozenset({2}), bytes([7, 249, 0])),
        "010f0201010000020c0101000000047900",
    ),
    (
        gossip.encode_row,
        lambda body: gossip.decode_relayed(body)[0],
        Row(9, 258, 0.5, IDS),
        "020a0902010a010000020c01",
    ),
    (
        status.encode_status,
        status.decode_status,
        Status(State.HOLDING, Trouble.BLIND, 80, 3, (1, 2), (3, 4), 200, 7.5, IDS, NOBODY, NOBODY),
        "032a05200050030080969800002d310180c3c901005a6202d00700004b00010000020c010000000000000000",
    ),
    (
        gossip.encode_sighting,
        gossip.decode_sighting,
        gossip.Sighting(1.0, 2.0, 1.5, -1.0, 0.5),
        "040d80969800002d310196009cff0a",
    ),
    (commands.encode_ack, commands.decode_ack, Ack(258, Result.EXPIRED), "0609020100000000000003"),
]


@pytest.mark.parametrize(("encode", "decode", "value", "wire"), VERSION_1)
def test_version_1_records_keep_their_bytes_and_may_grow(encode, decode, value, wire):
    assert encode(value).hex() == wire
    assert decode(bytes.fromhex(wire)[2:]) == value
    assert decode(bytes.fromhex(wire)[2:] + b"a later field") == value


@pytest.mark.parametrize(("encode", "decode", "value", "wire"), VERSION_1)
def test_a_short_record_is_malformed(encode, decode, value, wire):
    body = bytes.fromhex(wire)[2:]
    for size in range(len(body)):
        with pytest.raises(MalformedError):
            decode(body[:size])


def test_a_version_1_command_keeps_its_bytes():
    command = Command(258, Verb.TARGET, IDS, (1.0, 2.0))
    wire = commands.encode_command(command, OPERATOR_KEY)
    assert wire[:25].hex() == "055702010000000000000580969800002d3101010000020c01"
    assert commands.decode_command(wire[2:], PUBLIC_KEY) == command


def test_no_bit_of_a_command_can_be_changed():
    body = commands.encode_command(Command(1, Verb.LAND, IDS), OPERATOR_KEY)[2:]
    for index in range(len(body)):
        changed = body[:index] + bytes([body[index] ^ 1]) + body[index + 1 :]
        with pytest.raises(MalformedError, match="forged command"):
            commands.decode_command(changed, PUBLIC_KEY)


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        ("0180000000" + "0100", "foreign extension"),
        ("56c0000000" + "0200", "unknown version"),
        ("56c0000000" + "01ff", "malformed extension"),
        ("56c0000000" + "0103" + "0109ff", "malformed extension"),
    ],
)
def test_a_bad_envelope_names_its_fault(payload, cause):
    with pytest.raises(MalformedError, match=cause):
        list(unpack_records(bytes.fromhex(payload)))
