"""A cell of real daemons that starts paused, and is stepped through in a terminal."""

import json

import pandas as pd
import pytest

from deploy import api
from tests.viewer import marked_rate

SETTINGS = {"group.traffic.packets_per_ms": 0.5, "group.delay_ms": 2}


@pytest.mark.long
@pytest.mark.parametrize("learner", ["pds", "price", "as-assumed", "as-printed", "literal"])
def test_the_marked_rate_is_the_bid_that_was_sent(shell, tmp_path, learner):
    settings = SETTINGS.copy()
    if learner == "as-printed":  # or else it would bid nothing in these slots
        settings |= {f"group.learner_options.{key}_step": 1 for key in ("value", "multiplier")}
    options = " ".join(f"--set {key}={value}" for key, value in settings.items())
    shell.run(
        f"slotbid run --paused --ues 2 --slots 300 --learner {learner} {options} --slot-log --out r"
    )
    shell.until(" paused ")
    for key, sign in (("2", "UEs by id"), ("\r", "before slot 0")):
        shell.type(key)
        shell.until(sign)
    marked = {}
    for slot in range(16):
        shell.type("n")
        marked[slot] = marked_rate(shell.until(rf"Algorithm 1 in slot {slot}:.*21-24").string)
    shell.type(" ")
    shell.until_sound(0)
    # The record has each bid above 0 as a report.
    reports = pd.read_csv(tmp_path / "r/reports.csv").query("ue == 0 and slot < 16")
    assert {s: rate for s, rate in marked.items() if rate} == dict(reports[["slot", "code"]].values)
    assert len(reports)
    unwatched = api.run(ues=2, slots=300, learner=learner, settings=settings)
    assert json.loads((tmp_path / "r/summary.json").read_text())["digest"] == unwatched["digest"]


def test_a_pause_that_no_one_could_end_is_refused(slotbid):
    assert "--control" in slotbid.refusal("run", "--paused", "--out", "r")
    assert not (slotbid.folder / "r").exists()
