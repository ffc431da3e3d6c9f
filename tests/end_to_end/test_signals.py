"""Signals that come twice, as from `timeout`."""

import signal
import time

import pytest

from deploy.results.record.folder import open_record
from tests.commands import FOREVER, wait_for

RUN = ("run", "--ues", 2, "--slots", FOREVER, "--json", "--out", "record")


@pytest.mark.long
@pytest.mark.parametrize(("number", "processes"), [(signal.SIGTERM, 1), (signal.SIGINT, 0)])
def test_a_signal_that_is_repeated_at_once_still_gives_the_whole_result(slotbid, number, processes):
    run = slotbid.start(*RUN, "--processes", processes)
    run.until("running")
    run.until_more_slots()
    for _ in range(2):
        run.process.send_signal(number)
        time.sleep(0.003)
    printed = run.finish(128 + number).json
    record = open_record(run.record)
    assert record.summary.as_dict() == printed
    assert (record.scenario.slots, len(record.learnt.ues)) == (printed["slots"], 2)


@pytest.mark.long
def test_a_later_signal_ends_a_run_that_cannot_stop(slotbid):
    (slotbid.folder / "stuck.py").write_text(
        "import slotbid, time\n"
        "class Stuck(slotbid.Learner):\n"
        "    def bid(self, seen):\n"
        "        print('stuck', flush=True)\n"
        "        time.sleep(100)\n"
    )
    run = slotbid.start(*RUN, "--processes", 0, "--learner", "stuck.py:Stuck")
    wait_for(lambda: "stuck\n" in run.err)
    run.process.terminate()
    wait_for(lambda: "Another Ctrl-C" in run.err)
    run.process.send_signal(signal.SIGINT)
    run.finish(-signal.SIGINT)
