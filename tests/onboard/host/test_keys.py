from itertools import count

import pytest

from crowdvet.cli import main
from onboard.errors import InputError
from onboard.host.keys import generate_keys, read_key
from onboard.link.ed25519 import public_key_of
from tests.disks import disk_full_after, killed_after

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
        ("\0" * 20, "the file is empty"),
    ],
)
def test_a_wrong_key_file_is_refused_without_showing_it(tmp_path, text, message):
    (tmp_path / "k").write_text(text)
    with pytest.raises(InputError, match=message) as refusal:
        read_key(tmp_path / "k", "operator-public")
    assert "0f0f" not in str(refusal.value)


@pytest.mark.parametrize("files", range(3))
def test_keygen_leaves_nothing_on_a_full_disk(files, tmp_path):
    with disk_full_after(files):
        assert main(["keygen", str(tmp_path)]) == 2
    assert not list(tmp_path.iterdir())


def test_keygen_that_is_killed_at_any_step_gives_a_whole_set_when_run_again(tmp_path):
    for steps in count():
        folder = tmp_path / str(steps)
        if not killed_after(steps, lambda folder=folder: generate_keys(folder)):
            break
        paths = generate_keys(folder)
        keys = {kind: read_key(path, kind) for kind, path in paths.items()}
        assert keys["operator-public"] == public_key_of(keys["operator-private"])
        assert set(folder.iterdir()) == set(paths.values())
    assert steps > 3
