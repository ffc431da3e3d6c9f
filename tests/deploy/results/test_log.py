"""The daemons' log."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from basestation.watchers.snapshots import take_snapshot
from deploy.results.dashboard.progress import Progress
from deploy.results.log import log, logging_as
from protocol.errors import RunError
from protocol.query import Query
from tests.logs import entries
from tests.rig import Net


def test_text_stays_on_its_line_and_the_last_error_is_logged(capfd):
    def daemon():
        with logging_as("ue"):
            log.warning("%s", "a\nb\x1b[2J %s")
            raise RunError("it broke")

    with pytest.raises(SystemExit) as ending:
        daemon()
    log.error("no daemon runs")
    assert ending.value.code == 1
    said = [("WARNING", r"a\nb\x1b[2J %s"), ("ERROR", "it broke")]
    assert entries(capfd.readouterr().err) == said


FLOOD = """
from deploy.results import log, output
log.MAX_WAITING_LINES, log._STUCK_S = 3_000, {stuck_s}
with log.logging_as("bs"):
    for number in range(9_000):
        log.log.info("%d", number)
    print("logged", flush=True)
"""


def flood(stuck_s):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    zone = os.environ | {"TZ": "EAST-5:30"}
    return subprocess.Popen(
        [sys.executable, "-c", FLOOD.format(stuck_s=stuck_s)], env=zone, **pipes
    )


def test_a_late_reader_delays_nothing_and_is_told_what_it_has_missed():
    with flood(60) as daemon:
        assert daemon.stdout.readline() == "logged\n"
        text = daemon.stderr.read()
    assert "+05:30 INFO" in text
    numbers = [int(said) for level, said in entries(text) if level == "INFO"]
    gaps = [said.split()[0] for level, said in entries(text) if level == "WARNING"]
    assert numbers[:3_000] == list(range(3_000))
    assert 0 < sum(int(gap.replace(",", "")) for gap in gaps) == 9_000 - len(numbers)


@pytest.mark.long
@pytest.mark.parametrize("is_closed", [False, True])
def test_a_daemon_ends_well_though_its_log_is_never_read(is_closed):
    with flood(0.1) as daemon:
        if is_closed:
            daemon.stderr.close()
        assert daemon.wait(60) == 0


def test_a_base_station_logs_its_progress_once_a_minute_in_the_end():
    waiting = SimpleNamespace(
        is_open=False, phase="joining", attached=0, ues=2, is_paused_by_user=False
    )

    def times(progress):
        return [now for now in range(250) if progress.line(waiting, now)]

    assert times(Progress(0, 60)) == [2, 6, 14, 30, 62, 122, 182, 242]
    assert times(Progress(0)) == list(range(2, 250, 2))


def test_the_progress_line_counts_no_absent_ue_as_lost():
    net = Net(ues=3, slots=1_000, is_open=True)
    net.join(1)
    net.until_slot(10)
    line = Progress(0).line(take_snapshot(net.station, net.now, Query()), 2)
    assert line.endswith("1 of 3 UEs present")
