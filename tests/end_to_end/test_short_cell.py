"""One pass through every dependency. `make lowest` runs it on their oldest versions."""

import pytest

from deploy import api


@pytest.mark.long
def test_a_short_cell_runs_under_keys_and_is_reported_and_compared(slotbid):
    slotbid("keygen")
    cell = ("traces", "--slots", 600)
    done = slotbid("run", *cell, "--processes", 2, "--keys", "keys/server.key", "--out", "r")
    assert api.run("traces", slots=600)["digest"] in done.out
    assert "report.html" in slotbid("report", "r").out
    assert "m-lwdf" in slotbid("compare", "--slots", 600, "--schedulers", "m-lwdf").out
