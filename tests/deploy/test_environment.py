"""The daemons' options, as SLOTBID_* variables."""

import os
from pathlib import Path

import pytest

from deploy.cli import bs, ue
from deploy.cli.main import main
from protocol.errors import InputError


@pytest.fixture
def options_of(monkeypatch):
    """The options that a command is left with. It does not run."""

    def parse(command, *words, **variables):
        with monkeypatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(f"SLOTBID_{name}", value)
            if command == "bs":
                return bs.bs.make_context("bs", list(words)).params
            parsed = []
            patch.setattr(ue, "_run", parsed.append)
            ue.main(words)
            return vars(parsed[0])

    return parse


def test_a_variable_does_what_its_option_does(options_of):
    assert options_of(
        "bs", SCENARIO="crowd", JOIN_TIMEOUT="5", OPEN="Yes", JSON="1", PACED="0", KEYS="-a b",
        SET="seed=2 'group.present=[0, 1]'", UES="", HOST="other", HELP="1",
    ) == options_of(
        "bs", "crowd", "--join-timeout=5", "--open", "--json", "--keys=-a b",
        "--set", "seed=2", "--set", "group.present=[0, 1]",
    )  # fmt: skip
    assert options_of(
        "ue", CONNECT="tcp://a:1", STAY="true", ID="0", PLUGIN="a.py:A b.py:B", LAUNCHED="ssh"
    ) == options_of(
        "ue", "--connect=tcp://a:1", "--stay", "--id=0", "--plugin=a.py:A", "--plugin=b.py:B"
    )


def test_the_command_line_wins_even_over_a_bad_value(options_of):
    given = options_of("bs", "mixed", "--ues=3", "--set", "a=1", SCENARIO="x", UES="x", SET="b=2")
    assert (given["scenario"], given["ues"], given["settings"]) == ("mixed", 3, ("a=1",))
    given = options_of("ue", "--count", "2", COUNT="x", KEYS="k")
    assert (given["count"], given["keys"]) == (2, Path("k"))


@pytest.mark.parametrize("launcher", ["local", "ssh", "by hand"])
def test_a_launched_ue_takes_no_variable(options_of, launcher):
    words = ("ue", "--launched", launcher)
    assert options_of(*words, STAY="1", COUNT="x", KEYS="k") == options_of(*words)


@pytest.mark.parametrize(
    ("command", "name", "value"),
    [
        ("bs", "UES", "0"),
        ("bs", "OPEN", "maybe"),
        ("bs", "SET", "'a=1"),
        ("bs", "SET", "cell.nothing=1"),
        ("bs", "SCENARIO", "absent.toml"),
        ("bs", "KEYS", "absent.key"),
        ("bs", "PROMETHEUS", "port"),
        ("ue", "COUNT", "many"),
        ("ue", "STAY", "2"),
        ("ue", "CONNECT", "5555"),
        ("ue", "KEYS", "absent.key"),
    ],
)
def test_a_bad_value_is_refused_by_the_variables_name(monkeypatch, tmp_path, command, name, value):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("deploy.cli.options.divert_stdout", lambda: None)
    monkeypatch.setenv(f"SLOTBID_{name}", value)
    with pytest.raises(InputError, match=rf"\A[^\n]*SLOTBID_{name}\b[^\n]*\Z"):
        ue.main([]) if command == "ue" else main(["bs"])


def test_the_help_tells_of_the_variables_whatever_they_hold(monkeypatch, capsys):
    monkeypatch.setenv("SLOTBID_OPEN", "maybe")
    monkeypatch.setenv("SLOTBID_STAY", "maybe")
    main(["bs", "--help"])
    assert "SLOTBID_SCENARIO" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        ue.main(["--help"])
    assert "SLOTBID_STAY" in capsys.readouterr().out


@pytest.mark.long
def test_run_and_its_ues_take_no_variable(slotbid):
    variables = {"STAY": "1", "COUNT": "7", "KEYS": "absent", "TUN": "absent", "SLOTS": "5"}
    shell = os.environ | {f"SLOTBID_{name}": value for name, value in variables.items()}
    summary = slotbid("run", "--ues", 2, "--slots", 50, "--json", env=shell).json
    assert (summary["complete"], summary["slots"]) == (True, 50)
