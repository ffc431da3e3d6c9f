"""A scenario past a limit, or one that no record could hold, gets one message."""

import os
from functools import reduce

import pytest

from deploy.api import run
from deploy.scenario import file as scenario_file
from deploy.scenario.config import configure
from deploy.scenario.file import parse_value
from protocol.errors import InputError

CHANGES = "".join(f"[[group.changes]]\nslot = {slot}\n" for slot in range(1, 102))
PAST_A_LIMIT = {
    "a dotted key": ("a" + ".a" * 20_000 + " = 1", "over 10 parts"),
    "a quoted key": ("a" + ' . "a"' * 20_000 + " = 1", "over 10 parts"),
    "a heading": ("[a" + ".a" * 20_000 + "]", "over 10 parts"),
    "a key in a table": ("cell = { a" + ".a" * 20_000 + " = 1 }", "over 10 parts"),
    "an option": ("cell.policy_options" + ".a" * 2_000 + " = 1", "over 10 parts"),
    "lists": ("seed = " + "[" * 100 + "]" * 100, "over 10 levels"),
    "more lists": ("seed = " + "[" * 5_000 + "]" * 5_000, "TOML|nested|levels"),
    "hex digits": ("seed = 0x" + "f" * 5_000, "seed has over 300 digits"),
    "an option's digits": ("cell.policy_options.v = 0o" + "7" * 5_000, "over 300 digits"),
    "groups": ("[[group]]\ncount = 1\n" * 1_001, "1,001 tables, and the limit is 1,000"),
    "changes": ("[[group]]\n" + CHANGES, "101 tables, and the limit is 100"),
    "tables": (("[[group]]\n" + CHANGES) * 1_000, "over 300,000 opening brackets"),
    "rates": (f"cell.rates = {list(range(65))}", "65 values, and the limit is 64"),
}


@pytest.mark.parametrize(("text", "message"), PAST_A_LIMIT.values(), ids=PAST_A_LIMIT)
def test_a_file_past_a_limit_is_refused(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=message) as refusal:
        configure(tmp_path / "s.toml")
    assert len(str(refusal.value)) < 400


def test_settings_and_python_values_have_the_same_limits():
    deep = reduce(lambda inner, _: {"a": inner}, range(2_000), 1)
    for arguments in (
        {"settings": {"cell.policy_options" + ".a" * 2_000: 1}},
        {"settings": {"cell.policy_options": deep}},
        {"scenario": {"cell": deep}},
        {"seed": 16**5_000},
        {"ues": 16**5_000},
    ):
        with pytest.raises(InputError, match=r"too long|over"):
            run(**arguments)
    with pytest.raises(InputError, match="over 10 parts"):
        parse_value("{ a" + ".a" * 20_000 + " = 1 }")


def test_dots_in_text_and_in_numbers_are_no_key(tmp_path):
    dots = "a." * 20
    edges, states = [n + 0.5 for n in range(20)], [n + 0.25 for n in range(21)]
    text = f"# {dots}\n[cell]\nedges_db = {edges}\nstates_db = {states}\n[[group]]\nname = '{dots}'"
    (tmp_path / "s.toml").write_text(text)
    assert configure(tmp_path / "s.toml").scenario.group[0].name == dots


def test_a_scenario_too_large_for_its_record_is_refused_before_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(scenario_file, "_MAX_MB", 0.001)
    with pytest.raises(InputError, match="fewer groups or changes"):
        run({"group": [{"count": 1}] * 10}, slots=5, out=tmp_path / "record")
    assert not (tmp_path / "record").exists()


def test_a_folder_that_is_not_utf_8_may_hold_a_scenario_but_no_trace(tmp_path):
    (folder := tmp_path / os.fsdecode(b"caf\xe9")).mkdir()
    (folder / "s.toml").write_text("slots = 5")
    assert run(folder / "s.toml", ues=1, out=tmp_path / "record")["complete"]
    (folder / "c.csv").write_text("snr\n1\n2\n")
    (folder / "s.toml").write_text(
        'group.channel = { model = "trace", file = "c.csv", column = 1 }'
    )
    with pytest.raises(InputError, match="not UTF-8"):
        run(folder / "s.toml", ues=1)
    with pytest.raises(InputError, match=r"--out .* not UTF-8"):
        run(ues=1, out=folder / "record")
