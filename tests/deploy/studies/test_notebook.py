"""`slotbid.sweep` and `slotbid.compare`."""

import asyncio
import itertools
import re
import signal
import threading

import numpy as np
import pandas as pd
import psutil
import pytest

import slotbid
from tests.commands import ROOT, wait_for

CELL = {"ues": 2, "slots": 100, "seeds": 2}


def stored(path):
    return pd.read_csv(path, dtype={"digest": str})


@pytest.mark.long
def test_a_sweep_returns_the_tables_of_its_files(tmp_path):
    vary = {"group.delay_ms": np.array([5, 50]), "cell.policy": ("surplus", "max-value")}
    for name, means in (("sweep.csv", False), ("sweep-means.csv", True)):
        with pytest.warns(UserWarning, match="max-value failed"):
            table = slotbid.sweep(vary=vary, means=means, out=tmp_path, **CELL)
        pd.testing.assert_frame_equal(table, stored(tmp_path / name), check_dtype=False)
        assert table.power_adjusted_w.dtype == float
    assert table.failure.isna().tolist() == [True, False] * 2


@pytest.mark.long
def test_the_manuals_example_runs():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/studies.md").read_text(), re.DOTALL)
    exec(code, names := {})
    assert len(names["runs"]) == 2 * 2 * 2
    assert list(names["table"].scheduler) == ["pds", "net-value"]


@pytest.mark.long
def test_a_notebooks_class_is_compared_inside_its_event_loop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    least_state = 4

    class Picky(slotbid.Learner):
        def bid(self, seen):
            return seen.rates[-1] if seen.state >= least_state else 0

    async def cell():
        return slotbid.compare(schedulers=["pds", Picky], **CELL)

    table = asyncio.run(cell())
    powers_w = [
        slotbid.run(learner=Picky, ues=2, slots=100, seed=n)["power_mean_w"] for n in (1, 2)
    ]
    assert list(table.scheduler) == ["pds", "Picky"]
    assert table.power_mean_w[1] == pytest.approx(np.mean(powers_w))
    varied = slotbid.sweep(vary={"group.learner": ["pds", Picky]}, means=True, **CELL)
    assert list(varied.power_adjusted_w) == list(table.power_adjusted_w)
    assert not list(tmp_path.iterdir())
    groups = slotbid.compare("two-targets", schedulers="pds,price", groups=True, out="c", **CELL)
    pd.testing.assert_frame_equal(groups, stored("c/groups.csv"), check_dtype=False)


@pytest.mark.long
def test_an_interrupt_ends_the_study_and_its_workers():
    before = {*psutil.Process().children()}

    def interrupt():
        wait_for(lambda: {*psutil.Process().children()} - before)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        slotbid.sweep(vary={"seed": [1, 2, 3]}, slots=10**8)
    assert not {*psutil.Process().children()} - before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"vary": {}}, "vary needs keys"),
        ({"vary": {"ues": 5}}, "needs a list"),
        ({"vary": {"cell.policy": "surplus"}}, "needs a list"),
        ({"vary": {"ues": [2, "many"]}}, "ues"),
        ({"vary": {"ues": []}}, "is empty"),
        ({"vary": {"ues": [2]}, "ues": 3}, "give one"),
        ({"vary": {"ues": [2]}, "seeds": 0}, "seeds"),
        ({"vary": {"seed": itertools.count()}}, "the limit"),
        ({"schedulers": [3]}, "a scheduler"),
        ({"schedulers": ["pds"], "tuned": True, "untuned": True}, "contradict"),
    ],
)
def test_bad_input_gets_one_message(arguments, cause):
    with pytest.raises(slotbid.InputError, match=cause):
        (slotbid.sweep if "vary" in arguments else slotbid.compare)(**arguments)
