"""The record of a run that is stopped or killed before its last slot."""

import itertools

import pytest

from deploy import api
from deploy.results.record.folder import claimed_folder, open_record
from deploy.results.record.recorder import Recorder
from tests.rig import Net

CHANGES = [{"slot": slot, "traffic": {"packets_per_ms": slot / 2e3}} for slot in (50, 500)]


def recorded(folder, table=None, **options):
    """A cell on a virtual clock, and the recorder that follows it."""
    net = Net(table, slots=1_000_000, **options)
    setup = net.station.job.scenario
    recorder = Recorder(setup, folder, run="test")
    about = {"scenario": "test", "processes": 0, "plugins": []}
    with claimed_folder(folder, "test", setup, about):
        recorder.begin(net.station, net.now)
    net.log.heartbeat = recorder.heartbeat
    net.join(setup.ues)
    return net, recorder


@pytest.mark.long_after_first
@pytest.mark.parametrize("signalling", ["per-slot", "standing", "bsr"])
def test_a_stopped_run_replays_the_slots_that_were_run(tmp_path, signalling):
    table = {"group": [{"count": 2, "changes": CHANGES}]}
    net, recorder = recorded(tmp_path, table, signalling=signalling)
    net.until_slot(130)
    net.station.stop(net.now)
    net.finish()
    summary = recorder.finish(net.station, net.now).summary
    assert open_record(tmp_path).scenario.slots == summary.slots < summary.slots_planned
    replay = api.run(tmp_path / "scenario.toml")
    for key in ("digest", "power_floor_w", "capacity_share"):
        assert replay[key] == getattr(summary, key)


def test_a_killed_run_of_long_slots_leaves_a_recent_summary_that_replays(tmp_path, monkeypatch):
    monkeypatch.setattr("time.thread_time", itertools.count(step=0.02).__next__)  # for each summary
    net, _ = recorded(tmp_path, {"cell": {"slot_ms": 50}}, ues=2, paced=True)
    net.until(lambda: net.now >= 15)
    summary = open_record(tmp_path).summary
    assert 0 <= net.station.statistics.slots - summary.slots <= 2.5 / 0.05
    assert api.run(tmp_path / "scenario.toml")["digest"] == summary.digest
