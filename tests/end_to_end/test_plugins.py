"""The examples of `docs/extending.md`, as a user would save them."""

import os
import re
import subprocess
import sys

import pytest

from tests.commands import ROOT

LEARNER, POLICY, NOTEBOOK = re.findall(
    r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text(), re.DOTALL
)
SMALL = ("--ues", 3, "--slots", 2_000)


def test_both_examples_run_over_sockets_as_they_do_in_process(slotbid):
    (slotbid.folder / "threshold.py").write_text(LEARNER)
    (slotbid.folder / "oldest.py").write_text(POLICY)
    both = ("--learner", "threshold.py:Threshold", "--policy", "oldest.py:Oldest", *SMALL)
    apart, together = slotbid.summary(*both), slotbid.summary(*both, "--processes", 0)
    assert apart["digest"] == together["digest"]
    assert (apart["policy"], apart["wire"]["report_bits"]) == ("Oldest", 16)
    assert all(ue["learner"] == "Threshold" and ue["target_met"] for ue in apart["ues"])


def test_an_installed_learner_is_found_by_its_entry_point(slotbid):
    (slotbid.folder / "mine.py").write_text(LEARNER)
    about = slotbid.folder / "mine-1.dist-info"
    about.mkdir()
    (about / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[slotbid.learners]\nthreshold = mine:Threshold\n")
    environment = os.environ | {"PYTHONPATH": str(slotbid.folder)}
    summary = slotbid("run", "--learner", "threshold", *SMALL, "--json", env=environment).json
    assert summary["ues"][0]["multiplier"] > 1  # a state's index, where pds has some 0.001


@pytest.mark.parametrize(
    ("option", "code", "message"),
    [
        ("--learner", LEARNER.replace("return 0", "return 99"), "Threshold bid 99"),
        ("--learner", LEARNER.replace("return 0", "1 / 0"), "by zero (bad.py, line 13)"),
        ("--learner", LEARNER.replace("return 0", "raise SystemExit"), "SystemExit"),
        ("--policy", POLICY.replace("return scores", "return scores[1:]"), "one number for each"),
    ],
    ids=["a bid too high", "an exception", "an exit", "too few scores"],
)
def test_a_users_mistake_is_named_without_a_traceback(slotbid, option, code, message):
    (slotbid.folder / "bad.py").write_text(code)
    name = re.search(r"class (\w+)", code)[1]
    assert message in slotbid("run", option, f"bad.py:{name}", *SMALL, status=1).err


def test_a_plugin_may_print_and_may_import_its_neighbour(slotbid):
    (slotbid.folder / "near.py").write_text("print('loading')")
    talking = LEARNER.replace("return 0", "print('idle'); return 0")
    (slotbid.folder / "loud.py").write_text("import near\n" + talking)
    done = slotbid("run", "--learner", "loud.py:Threshold", *SMALL, "--processes", 0, "--json")
    assert done.json["complete"]
    assert done.err.startswith("loading\nidle\n")


def test_compare_tells_namesakes_apart_and_notices_an_edit_of_what_they_import(slotbid):
    (slotbid.folder / "old.py").write_text(LEARNER)
    (slotbid.folder / "new.py").write_text("import start\n" + LEARNER.replace("4.0", "start.AT"))
    both = ("--schedulers", "old.py:Threshold,new.py:Threshold", "--seeds", 1, *SMALL, "--json")
    (slotbid.folder / "start.py").write_text("AT = 0")
    old, new = slotbid("compare", *both).json
    assert old["power_mean_w"] < new["power_mean_w"]
    (slotbid.folder / "start.py").write_text("AT = 4.0")
    old, new = slotbid("compare", *both).json
    assert old["power_mean_w"] == new["power_mean_w"]


def test_the_notebook_example_prints_its_figures(tmp_path):
    printed = subprocess.check_output([sys.executable, "-c", NOTEBOOK], cwd=tmp_path, text=True)
    assert 5 < float(printed.split()[1]) < 15
    assert not list(tmp_path.iterdir())
