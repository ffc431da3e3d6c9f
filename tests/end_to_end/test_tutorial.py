"""Follows `docs/tutorial.md`."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from deploy import api
from tests.commands import ROOT, SLOTBID
from tests.deploy.dashboard.test_decision import started_paused, step
from tests.viewer import Viewer

PAGE = (ROOT / "docs/tutorial.md").read_text()


@pytest.mark.long
def test_its_commands_work(tmp_path):
    for name, code in re.findall(r"as `(\w+\.py)`[^`]*```python\n(.*?)```", PAGE, re.DOTALL):
        (tmp_path / name).write_text(code.replace("10_000", "1_000"))
    script = "".join(re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL))
    shortened = re.sub(r"(?m)^slotbid run(.*)", r"slotbid run --processes 1\1 --slots 1000", script)
    shortened = re.sub(r"(?m)^slotbid compare .*", r"\g<0> --slots 1000 --seeds 1", shortened)
    path = f"{Path(SLOTBID).parent}:{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", shortened],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert re.search(r"hurried +10 .*choosy.py:Choosy .*Choosy met", done.stdout, re.DOTALL)
    for name in ("first/report.html", "compared/compare.png", "power.png"):
        assert (tmp_path / name).stat().st_size > 10_000


@pytest.mark.long
def test_its_first_result_is_the_default_cells():
    summary = api.run()
    assert f"Power    {summary['power_mean_w']:.4g} W per UE" in PAGE
    assert f"Digest   {summary['digest']}" in PAGE


def test_its_screen_is_that_of_the_fifth_step():
    settings = {"group.delay_ms": 2, "group.traffic.packets_per_ms": 0.5}
    viewer = Viewer(started_paused(ues=2, learner="as-assumed", settings=settings), 80, 24)
    viewer.press("2", "Enter")
    *_, text = (step(viewer) for _ in range(5))
    assert "\n".join(line.rstrip() for line in text.splitlines()[3:21]) in PAGE
