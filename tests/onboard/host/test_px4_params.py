import pytest

from onboard.errors import InputError
from onboard.host.px4_params import changes, read_params


def read(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "px4.params"
    path.write_bytes(text.encode(encoding))
    return read_params(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_keeps_each_parameters_type(tmp_path, encoding):
    text = "# Onboard\r\n\r\n3\t1\tGF_ACTION\t2\t6\r\n3 1 RTL_RETURN_ALT 30.000000000000000000 9"
    assert repr(read(tmp_path, text, encoding)) == "{'GF_ACTION': 2, 'RTL_RETURN_ALT': 30.0}"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("GF_ACTION,2", "line 1: expected a row such as"),
        ("1 1 GF_ACTION 2.5 6", "GF_ACTION: expected a whole number"),
        ("1 1 COM_OF_LOSS_T 0,5 9", "with a point for decimals"),
        ("1 1 COM_OF_LOSS_T nan 9", "expected a number"),
        ("1 1 GF_ACTION 2 6\n2 1 GF_ACTION 3 6", "line 2: GF_ACTION already has another value"),
        ("\n".join(f"1 1 CAL_{i} 0 6" for i in range(900)), "got 900"),
        ("# nothing", "got 0"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_file_cannot_ask_for_an_unsafe_value():
    listed = {"COM_OBL_RC_ACT": 0}
    assert changes({"COM_OBL_RC_ACT": 4}, listed, pilot=True) == []
    assert [change.value for change in changes({"COM_OBL_RC_ACT": 0}, listed, pilot=True)] == [5]


def test_a_float_that_px4_has_rounded_needs_no_change():
    assert changes({"COM_OF_LOSS_T": 0.30000001192}, {"COM_OF_LOSS_T": 0.3}, pilot=True) == []
