import subprocess
import sys

import pytest

from crowdvet.cli import _COMMANDS, main

EXTRAS = ["aiohttp", "distributed", "matplotlib", "networkx", "rich", "scipy"]


def on_the_base_install(*arguments):
    hide = f"import sys; sys.modules.update(dict.fromkeys({EXTRAS}))"
    program = f"{hide}; from crowdvet.cli import main; sys.exit(main())"
    return subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True
    )


@pytest.mark.parametrize("command", _COMMANDS)
def test_every_command_explains_itself(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: crowdvet {command}" in capsys.readouterr().out


def test_a_missing_extra_says_what_to_install():
    result = on_the_base_install("sim", "sybil")
    assert result.returncode == 1
    assert "with [sim] after its name or path" in result.stderr


def test_fly_needs_no_extra():
    result = on_the_base_install("fly", "absent.yaml")
    assert result.returncode == 2
    assert result.stderr == "crowdvet: absent.yaml: No such file or directory\n"
