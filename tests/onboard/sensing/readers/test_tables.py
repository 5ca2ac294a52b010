"""Tables with other titles: Wireshark's, tshark's and the user's own."""

import pytest

from onboard.errors import InputError
from onboard.sensing import Measurement
from onboard.sensing.recording import Recording, parse_columns
from tests.onboard.sensing.samples import MAC_A, MAC_B, read, saved

EXPORTS = {
    "Wireshark": '"No.","Time","Source","Destination","Signal strength (dBm)","Info"\n'
    f'"1","0.500000","{MAC_A}","Broadcast","-34 dBm","Data, SN=1"\n'
    f'"2","0.500100","","{MAC_A} (RA)","-50 dBm","Acknowledgement"\n',
    "Wireshark, with chains": '"No.","Time","Source","Antenna signal"\n'
    f'"1","00:00:00.500000","{MAC_A} ({MAC_A}) (TA)","-34 dBm,-39 dBm"\n',
    "Wireshark, with dates": f"No.,Time,Source,RSSI\n1,1970-01-01 00:00:00.5,{MAC_A},-34 dBm\n",
    "tshark": f"frame.time_epoch\twlan.ta\tradiotap.dbm_antsignal\n0.5\t{MAC_A}\t-34,-39,-35\n",
    "tshark, quoted": "frame.time_relative,wlan.ta,radiotap.dbm_antsignal\n"
    f'"0.5","{MAC_A}","0,-34"\n',
    "tshark, unquoted": "radiotap.dbm_antsignal,wlan_radio.signal_dbm,"
    "wlan.sa,wlan.ta,frame.time_epoch\n"
    f"-34,-39,-35,-35,{MAC_B},{MAC_A},0.5\n",
    "tshark, under our header": f"time_s,identity,rssi_dbm\n0.5,{MAC_A},-34,-39,-35\n",
    "tshark, in JSON": f'{{"time_s": 0.5, "identity": "{MAC_A}", "rssi_dbm": "-34,-39"}}',
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_gives_the_transmitter_and_the_combined_signal(tmp_path, export):
    recording = Recording(saved(tmp_path, EXPORTS[export]))
    assert (list(recording), recording.dropped) == ([Measurement(0.5, MAC_A, -34)], 0)


def test_a_radios_ip_and_mac_addresses_are_not_two_senders(tmp_path):
    content = f"No.,Time,Source,RSSI\n1,0,10.0.0.2,-40\n2,0.1,{MAC_A},-40\n"
    recording = Recording(saved(tmp_path, content))
    assert [m.identity for m in recording] == ["10.0.0.2"]
    assert "add the column wlan.ta" in recording.first_problem


def test_a_decimal_comma_is_not_taken_for_a_list_of_chains(tmp_path):
    assert read(tmp_path, "time_s;identity;rssi_dbm\n0;a;-34,5\n")[0].rssi_dbm == -34.5
    with pytest.raises(InputError, match="decimal commas"):
        read(tmp_path, "time_s,identity,rssi_dbm,bearing_deg\n0,a,-34,-12,5\n")


@pytest.mark.parametrize(
    "content",
    [
        "Range (mm),from_id,to_id,stamp\n2500,21,10,1500\n" * 2,
        '{"range_mm": 2500, "from_id": 21, "to_id": 10, "stamp": 1500}\n' * 2,
    ],
)
def test_the_users_own_columns_are_mapped_and_scaled(tmp_path, content):
    options = ["time_s=stamp*1e-3, identity=from_id", "range_m=Range (mm)*0.001,receiver=to_id"]
    recording = Recording(saved(tmp_path, content), columns=parse_columns(options))
    assert list(recording) == [Measurement(1.5, "21", range_m=2.5, receiver="10")] * 2
    assert recording.dropped == 0


@pytest.mark.parametrize(
    ("option", "reason"),
    [
        ("range", "expected FIELD=TITLE"),
        ("distance=range", "expected one of time_s, identity"),
        ("range_m=d*fast", "or one with a factor"),
        ("range_m=", "expected a column's title"),
        ("identity=id*2", "only a time or a measured value"),
        ("range_m=d*0.001", "'2.310', which is ambiguous"),
        ("range_m=dist", "the columns are time_s, identity, d; there is no dist to read range_m"),
    ],
)
def test_a_wrong_mapping_is_explained(tmp_path, option, reason):
    path = saved(tmp_path, "time_s,identity,d\n0,a,2.310\n")
    with pytest.raises(InputError, match=reason):
        list(Recording(path, columns=parse_columns([option])))


def test_a_row_may_name_its_receiver_tag_and_packet(tmp_path):
    content = "time_s,receiver,identity,rssi_dbm,tag,packet\n0,6.0,7,-40,00FF00ff00ff00ff,1.200\n"
    assert read(tmp_path, content + "1,,7,-41,,\n") == [
        Measurement(0, "7", -40, tag="00ff00ff00ff00ff", packet=1200, receiver="6"),
        Measurement(1, "7", -41),
    ]


def test_columns_with_meanings_of_their_own_are_still_passed_over(tmp_path):
    content = "time_s,identity,range_m,tag,packet,rssi,No.,Time,Source\n0,7,2,T1,poll,87,1,9,x\n"
    assert read(tmp_path, content) == [Measurement(0, "7", range_m=2)]


def times_s(folder, *times):
    rows = "".join(f"{time},a,-40\n" for time in times)
    return [each.time_s for each in read(folder, "time_s,identity,rssi_dbm\n" + rows)]


def test_times_of_day_run_on_across_midnight_even_slightly_out_of_order(tmp_path):
    times = "23:59:58", "00:00:00.5", "23:59:59.5", "0:00:01"
    assert times_s(tmp_path, *times) == [86398, 86400.5, 86399.5, 86401]
    assert times_s(tmp_path, 500, 2, 1_770_000_000, 3) == [500, 2, 1_770_000_000, 3]


def test_a_date_is_read_if_its_year_comes_first(tmp_path):
    spellings = "1970-01-02T03:00:00", "1970/01/02 03:00:00", "1970.1.2 3:00:00"
    assert times_s(tmp_path, *spellings) == [97200] * 3
    with pytest.raises(InputError, match="write the year first"):
        times_s(tmp_path, "03/04/2026 14:03:00")


def test_times_that_a_spreadsheet_has_rounded_are_refused(tmp_path):
    assert times_s(tmp_path, "1e+05", "1.7700000005E+09") == [1e5, 1_770_000_000.5]
    for rounded in ("1.77E+09", "1.77123E+12"):
        with pytest.raises(InputError, match="a spreadsheet has rounded"):
            times_s(tmp_path, rounded)


def test_a_value_may_carry_its_own_unit_and_no_other(tmp_path):
    header = "time_s,identity,range_m,bearing_deg\n"
    assert read(tmp_path, header + "0,a,5.14 m,30°") == [Measurement(0, "a", None, 5.14, 30)]
    for other in ("514 cm", "5140mm"):
        with pytest.raises(InputError, match="expected a number"):
            read(tmp_path, f"{header}0,a,{other},30\n")


def test_two_unicode_spellings_of_a_name_are_one_sender(tmp_path):
    rows = "time_s,identity,rssi_dbm\n0,Zo\xeb,-40\n1,Zoe\u0308,-40\n"
    assert {each.identity for each in read(tmp_path, rows)} == {"Zo\xeb"}
