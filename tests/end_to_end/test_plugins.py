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


@pytest.mark.long
def test_both_examples_run_over_sockets_as_they_do_in_process(slotbid):
    (slotbid.folder / "threshold.py").write_text(LEARNER)
    (slotbid.folder / "oldest.py").write_text(POLICY)
    both = ("--learner", "threshold.py:Threshold", "--policy", "oldest.py:Oldest", *SMALL)
    apart, together = slotbid.summary(*both), slotbid.summary(*both, "--processes", 0)
    assert apart["digest"] == together["digest"]
    assert (apart["policy"], apart["wire"]["report_bits"]) == ("Oldest", 16)
    assert all(ue["learner"] == "Threshold" and ue["target_met"] for ue in apart["ues"])


@pytest.mark.long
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
@pytest.mark.long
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


@pytest.mark.long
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


@pytest.mark.long
def test_the_notebook_example_prints_its_figures(tmp_path):
    printed = subprocess.check_output([sys.executable, "-c", NOTEBOOK], cwd=tmp_path, text=True)
    assert 5 < float(printed.split()[1]) < 15
    assert not list(tmp_path.iterdir())


ALOHA = """
import numpy as np
from basestation import Policy
from ue import Learner

rng = np.random.default_rng({seed})

class Aloha(Learner):
    def bid(self, seen):
        return seen.rates[-1] if {source}.random() < 0.3 else 0

class Lottery(Policy):
    def __init__(self, *arguments):
        self.first = self.rng.random()
        super().__init__(*arguments)

    def scores(self, view):
        return self.rng.random(len(view.bids))
"""


@pytest.mark.long
@pytest.mark.parametrize("seed", [None, 5])
def test_processes_do_not_share_a_generator_made_at_import(slotbid, seed):
    (slotbid.folder / "aloha.py").write_text(ALOHA.format(seed=seed, source="rng"))
    ues = slotbid.summary("--ues", 6, "--slots", 2_000, "--learner", "aloha.py:Aloha")["ues"]
    # Six UEs that draw alike can use only 30 % of the slots between them.
    assert sum(ue["slots_won"] for ue in ues) > 0.34 * 2_000


@pytest.mark.long
def test_the_documented_generator_gives_one_digest_in_any_layout(slotbid):
    (slotbid.folder / "aloha.py").write_text(ALOHA.format(seed=None, source="self.rng"))
    both = ("--learner", "aloha.py:Aloha", "--policy", "aloha.py:Lottery", *SMALL)
    assert len({slotbid.summary(*both, "--processes", k)["digest"] for k in (0, 3)}) == 1


UNRULY = """
import os, subprocess, threading, time
from concurrent.futures import ThreadPoolExecutor
from basestation import Policy
from ue import Learner

os.write(1, b"at import\\n")
pool = ThreadPoolExecutor(1)
pool.submit(int).result()
threading.Thread(target=time.sleep, args=(600,)).start()

class Threaded(Learner):
    def bid(self, seen):
        if seen.slot == 0:
            os.write(1, b"from native code\\n")
        return pool.submit(max, seen.rates).result()

class Loud(Policy):
    def scores(self, view):
        if view.slot == 0:
            subprocess.run(["echo", "from a child"])
        return view.bids
"""


@pytest.mark.long
@pytest.mark.parametrize(
    "words",
    [("run", "--json"), ("run", "--json", "--processes", 0), ("sweep", "--vary", "seed=1")],
    ids=["daemons", "in-process", "sweep"],
)
def test_a_plugin_with_threads_and_output_of_its_own_spoils_nothing(slotbid, words):
    (slotbid.folder / "u.py").write_text(UNRULY)
    both = ("--learner", "u.py:Threaded", "--policy", "u.py:Loud", "--ues", 2, "--slots", 200)
    done = slotbid(*words, *both)
    assert (
        done.json["complete"]
        if words[0] == "run"
        else re.fullmatch(r"runs/sweep-\w+/sweep.csv", done.out.splitlines()[-1])
    )
    for text in ("at import", "from native code", "from a child"):
        assert (text in done.err, text in done.out) == (True, False)


@pytest.mark.long
def test_compare_notices_that_a_plugins_model_file_has_changed(slotbid):
    (slotbid.folder / "m.py").write_text(LEARNER.replace("4.0", "float(open('model').read())"))
    powers = set()
    for level in ("0", "4.0"):
        (slotbid.folder / "model").write_text(level)
        words = ("--schedulers", "m.py:Threshold", "--seeds", 1, *SMALL, "--json")
        powers.add(slotbid("compare", *words).json[0]["power_mean_w"])
    assert len(powers) == 2
