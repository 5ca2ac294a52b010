import json

from crowdvet.cli import main


def study(capsys, *flags):
    assert main(["study", "guard", "--json", "--workers=1", *flags]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_guard_keeps_its_promise(capsys):
    result = study(capsys, "--trials=40")
    assert (result["encounters"], result["violations"]) == (40, 0)
    assert 2 < result["closest_m"] < 2.6


def test_a_weakened_guard_is_found_out(capsys):
    result = study(capsys, "--trials=25", "--weaken=forbid")
    assert result["violations"] == len(result["violated"]) > 0
