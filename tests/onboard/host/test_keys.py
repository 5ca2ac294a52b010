import pytest

from crowdvet.cli import main
from onboard.errors import InputError
from onboard.host.keys import read_key
from onboard.link.records.commands import public_key_of

HEX = "0f" * 32


def test_keygen_makes_a_matching_private_set_and_prints_no_key(tmp_path, capsys):
    assert main(["keygen", str(tmp_path)]) == 0
    private = read_key(tmp_path / "operator.key", "operator-private")
    fleet = read_key(tmp_path / "fleet.key", "fleet")
    assert read_key(tmp_path / "operator.pub", "operator-public") == public_key_of(private)
    assert {path.stat().st_mode & 0o777 for path in tmp_path.glob("*.key")} == {0o600}
    printed = capsys.readouterr().out
    assert fleet.hex() not in printed
    assert private.hex() not in printed


def test_keygen_overwrites_nothing(tmp_path):
    (tmp_path / "operator.key").write_text("precious")
    assert main(["keygen", str(tmp_path)]) == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", [f"crowdvet-fleet 1 {HEX}\r\n", HEX.upper()])
def test_a_version_1_key_opens_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "k").write_text(text, encoding)
    assert read_key(tmp_path / "k", "fleet") == bytes.fromhex(HEX)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"crowdvet-operator-private 1 {HEX}", "expected the operator-public key"),
        (f"crowdvet-operator-public 2 {HEX}", "newer crowdvet"),
        (f"crowdvet-operator-public 1 {HEX[:-1]}", "not a key file"),
        (HEX, "not a key file"),
    ],
)
def test_a_wrong_key_file_is_refused_without_showing_it(tmp_path, text, message):
    (tmp_path / "k").write_text(text)
    with pytest.raises(InputError, match=message) as refusal:
        read_key(tmp_path / "k", "operator-public")
    assert "0f0f" not in str(refusal.value)
