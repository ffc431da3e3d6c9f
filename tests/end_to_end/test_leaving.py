"""What a signal does to `slotbid ue`."""

import os
import signal
import time

import pytest

from deploy.cli.signals import REPEAT_S
from tests.commands import FOREVER, alive, wait_for
from tests.logs import entries

pytestmark = pytest.mark.long
OWN_LEARNER = "import slotbid\nclass Own(slotbid.Learner):\n    def bid(self, seen): return 1\n"


def attached(slotbid, station, count, *words):
    words = ("ue", "--connect", station.address, "--processes", count, *words)
    ues = slotbid.start(*words, process_group=0)
    wait_for(lambda: ues.err.count("attached as") == count)
    return ues


def test_a_signal_makes_ues_leave_an_open_cell(slotbid):
    (slotbid.folder / "own.py").write_text(OWN_LEARNER)
    station = slotbid.station("--open", "--paced", "--ues", 3)
    for send, number, count, *words in [
        (os.kill, signal.SIGINT, 1),
        (os.kill, signal.SIGTERM, 1, "--stay"),
        (os.kill, signal.SIGINT, 3, "--stay"),
        (os.killpg, signal.SIGINT, 3),
        (os.killpg, signal.SIGTERM, 2, "--stay"),
        (os.kill, signal.SIGTERM, 2, "--plugin", "own.py:Own"),
    ]:
        ues = attached(slotbid, station, count, *words)
        for _ in range(2):  # as from `timeout`
            send(ues.process.pid, number)
        assert entries(ues.finish().err).count(("INFO", "left the cell")) == count
    station.process.terminate()
    assert station.finish(143).json["losses"] == len(station.events("lost")) == 0


def test_processes_that_still_wait_for_room_do_not_spoil_the_status(slotbid):
    station = slotbid.station("--open", "--paced", "--ues", 1)
    ues = slotbid.ue(station, "--processes", 2, "--stay")
    wait_for(lambda: "attached as" in ues.err and "the cell is full" in ues.err)
    ues.process.terminate()
    assert "ERROR" not in dict(entries(ues.finish().err))


@pytest.mark.parametrize("count", [1, 2])
def test_a_silent_base_station_keeps_no_ue_from_ending(slotbid, count):
    station = slotbid.station("--open", "--paced", "--ues", 4)
    hasty = attached(slotbid, station, count, "--stay", "--patience", 1)
    patient = attached(slotbid, station, count, "--stay", "--patience", 1_000)
    family = patient.family()
    station.family()[0].suspend()
    for ues in (hasty, patient):
        ues.process.terminate()
    assert "did not answer" in dict(entries(hasty.finish(1).err))["ERROR"]
    time.sleep(REPEAT_S)
    patient.process.terminate()
    patient.finish(-signal.SIGTERM)
    wait_for(lambda: not alive(family))


def test_elsewhere_a_signal_simply_ends_them(slotbid):
    station = slotbid.station("--paced", "--ues", 9, "--slots", FOREVER)
    for count in (1, 2):
        for number, status in ((signal.SIGINT, 130), (signal.SIGTERM, -signal.SIGTERM)):
            ues = attached(slotbid, station, count)
            family = ues.family()
            ues.process.send_signal(number)
            assert "ERROR" not in dict(entries(ues.finish(status).err))
            assert not alive(family)


def test_a_ue_that_stays_is_ended_by_a_signal_between_two_runs(slotbid):
    station = slotbid.station("--open", "--paced", "--ues", 1)
    ues = attached(slotbid, station, 1, "--stay")
    station.process.terminate()
    wait_for(lambda: ues.err.count("waiting for") == 2)
    ues.process.terminate()
    ues.finish(-signal.SIGTERM)


def test_a_frozen_process_holds_the_others_up_for_no_more_than_their_patience(slotbid):
    station = slotbid.station("--open", "--paced", "--ues", 2, "--lost-after", 1)
    ues = attached(slotbid, station, 2, "--patience", 4)
    family = ues.family()
    family[0].suspend()
    ues.process.terminate()
    assert ues.finish(-signal.SIGTERM).err.count("left the cell") == 1
    wait_for(lambda: not alive(family))


def test_a_ue_that_is_told_to_end_while_it_takes_its_welcome_still_leaves(slotbid):
    slow_start = "    def __init__(self, *given):\n        import time; time.sleep(1)\n"
    (slotbid.folder / "own.py").write_text(OWN_LEARNER.replace("return 1", "return 0") + slow_start)
    station = slotbid.station("--open", "--paced", "--learner", "own.py:Own")
    ue = slotbid.ue(station, "--plugin", "own.py:Own")
    station.until("joined")
    ue.process.terminate()
    assert ("INFO", "left the cell") in entries(ue.finish().err)
    assert not station.events("lost")
