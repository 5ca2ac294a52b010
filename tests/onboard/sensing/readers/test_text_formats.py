import pytest

from onboard.errors import InputError
from onboard.sensing import Measurement
from onboard.sensing.recording import Recording
from tests.onboard.sensing.samples import MAC_A, MAC_B, capture, esp32_line, read, saved

CSV = f"time_s,identity,rssi_dbm,range_m\n1234.5,{MAC_A},-40.5,\n1235,7,,3.25\n"
EXPECTED = [Measurement(1234.5, MAC_A, -40.5), Measurement(1235, "7", range_m=3.25)]
SEMICOLONS = CSV.replace(",", ";").replace(".", ",")
JSON_LINES = (
    f'{{"time_s": 1234.5, "identity": "{MAC_A}", "rssi_dbm": -40.5, "note": [1]}}\n'
    '{"Time_S": "1235", "identity": 7, "range_m": 3.25, "score": null, "rssi_dbm": NaN}'
)
AS_SAVED = {
    "plain": CSV,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16": CSV.encode("utf-16"),
    "UTF-16 with no mark": CSV.encode("utf-16-be"),
    "CRLF": CSV.replace("\n", "\r\n"),
    "CR": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    "tabs": CSV.replace(",", "\t"),
    "decimal commas": "sep=;\n" + SEMICOLONS,
    "digit groups": SEMICOLONS.replace("1234,5", "1.234,5"),
    "upper case": CSV.upper(),
    "units in brackets": CSV.replace("time_s", "Time (s)").replace("rssi_dbm", " RSSI [dBm]"),
    "title and blank rows": "Flight 3, identity and range\n\n,,,\n" + CSV.replace("\n", "\n,,,\n"),
    "Latin-1 title": b"Messung \xfcber Land\n" + CSV.encode(),
    "typographic minus": CSV.replace("-", "−"),
    "dashes in the address": CSV.replace(":", "-"),
    "id as a float": CSV.replace(",7,", ",7.0,"),
    "NA": CSV.replace(",,", ",NA,"),
    "torn last row": CSV + "1236,7,-4",
    "JSON Lines": JSON_LINES,
    "JSON Lines in UTF-16, torn": (JSON_LINES + '\n{"time_s": 12').encode("utf-16"),
}


@pytest.mark.parametrize("how", AS_SAVED)
def test_plain_files_read_the_same_however_they_were_saved(tmp_path, how):
    assert read(tmp_path, AS_SAVED[how]) == EXPECTED


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("", "the file is empty"),
        ("time_s,identity,score\n", "a header, but no record"),
        ("Dear diary\n", "expected pcap or pcapng"),
        ("time_s,rssi_dbm\n0,-40\n", "the columns are time_s, rssi_dbm; expected time_s, identity"),
        ("Log\nd,from,t\n2.3,21,0.1\n", "the columns are d, from, t; expected time_s.*--columns"),
        ('{"t": 0, "from": 1}', "the columns are t, from; expected time_s.*--columns"),
        (f"1.5\t{MAC_A}\t-34\n" * 2, "the rows have no header"),
        ("No.,Time,Source,Info\n1,0.0,a,Data\n", "export .* radiotap.dbm_antsignal"),
        ("time_s,identity\n0,a\n", "any of rssi_dbm"),
        ("time_s,identity,score,score\n0,a,1,0\n", "score appears twice"),
        ("time_s,identity,score\n0,a,87\n", "line 2: score is '87'; expected 0 to 1"),
        ("time_s,identity,score\n12:30,a,1\n", "time_s is '12:30'; expected a number"),
        ("time_s,identity,score\n0,5,a,1\n", "decimal commas need semicolons"),
        (b"time_s,identity,score\n0,\xe9,1\n", "save the file as UTF-8"),
        ('{"time_s": 0, "identity": 1, "score": true}', "expected a number"),
        ('{"time_s": 0, "score": 1}', "no identity"),
        pytest.param('{"a":' * 3000, "one whole JSON object", id="deep"),
        pytest.param("x" * 100_000, "longer than 16384 characters", id="long"),
        pytest.param("hello world\n" * 99_999, "in the first MiB", id="preamble"),
        (b"PK\3\4....", "save it as CSV"),
    ],
)
def test_an_unusable_file_is_refused_with_its_reason(tmp_path, content, reason):
    with pytest.raises(InputError, match=reason):
        read(tmp_path, content)


def test_a_bad_row_is_counted_and_named(tmp_path):
    recording = Recording(saved(tmp_path, CSV.replace("\n", "\r\n") + "1236,7,inf,\r\n"))
    assert list(recording) == EXPECTED
    assert recording.dropped == 1
    assert recording.first_problem.startswith("line 4: rssi_dbm is 'inf'")


@pytest.mark.parametrize(
    ("firmware", "length"),
    [
        ("tool", 51),
        ("esp-csi", 51),
        ("c6", 62),
        ("console", 50),
        ("console without gains", 50),
        ("console base64", 50),
    ],
)
def test_esp32_lines_are_found_among_boot_messages(tmp_path, firmware, length):
    line = esp32_line(firmware).encode()
    boot = b"\xff\0\xe0ets Jun  8 2016\r\nrst:0x1 (POWERON_RESET),boot:0x13\r\n\x1b[0;32mI (31)"
    log = b"\r\n".join([line[200:], boot, b"[12:00:01] " + line, b"W (90) wifi: hi", line[:130]])
    assert read(tmp_path, log) == [Measurement(1.5, MAC_A, -47, csi=(5,) * length, address=MAC_A)]


def test_an_esp32_header_allows_columns_to_be_moved_and_dropped(tmp_path):
    csi = esp32_line().partition('"')[2]
    content = f'data;Len;RSSI;sig_mode;local_timestamp;mac\n"{csi};128;-47,0;1;1.500.000;{MAC_A}\n'
    assert read(tmp_path, content) == read(tmp_path, esp32_line())


@pytest.mark.parametrize("firmware", ["tool", "esp-csi", "c6", "console"])
def test_an_acknowledgement_is_no_sender(tmp_path, firmware):
    line = esp32_line(firmware)
    zeros = esp32_line(firmware, mac="00:00:00:00:00:00")
    stale_address = esp32_line(firmware, mac=MAC_B).replace(",67,", ",14,").replace(",47,", ",14,")
    recording = Recording(saved(tmp_path, "\n".join([zeros, line, stale_address])))
    assert ([m.identity for m in recording], recording.dropped) == ([MAC_A], 0)


def test_the_longest_lines_of_the_esp32_c5_are_read(tmp_path):
    line = f'CSI_DATA,7,{MAC_A},-47,11,-96,32,4,36,1500000,47,0,490,0,"{[-1200, 500] * 245}"'
    assert read(tmp_path, line)[0].csi == (1300,) * 243


def test_the_esp32_clock_runs_on_through_its_wrap_and_a_reboot(tmp_path):
    clocks_us = [2**32 - 200_000, -100_000, 20_000_000, 300_000, 400_000]
    times_s = [
        m.time_s for m in read(tmp_path, "\n".join(esp32_line("tool", c) for c in clocks_us))
    ]
    assert [t - times_s[0] for t in times_s] == pytest.approx([0, 0.1, 20.2, 20.2, 20.3])


def test_real_esp32_output_gives_no_empty_subcarrier():
    recording = Recording(capture("esp32/example_100hz_pitraffic.csv"))
    measurements = list(recording)
    assert (len(measurements), recording.dropped) == (833, 1)
    assert measurements[0][:3] == (0.007313, "11:22:33:44:55:66", -52)
    assert min(measurements[0].csi) > 10
    assert {len(m.csi) for m in Recording(capture("esp32/example_data.csv"))} == {51}
