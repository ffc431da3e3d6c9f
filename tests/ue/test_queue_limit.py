"""The limits on waiting and on arriving packets, which bound a cell's memory."""

import pytest

import slotbid
from basestation.job import MAX_WAITING_PACKETS
from basestation.peers.welcome import welcome_for
from tests.rig import job_for, run_logged
from ue.device import Device

BUSY = {"count": 1, "traffic": {"model": "periodic", "period_ms": 1}}
IDLE = {"count": 1_999, "traffic": {"packets_per_ms": 0}}


@pytest.mark.parametrize("count", [1, 2_000])
def test_a_busy_ue_may_use_the_room_that_idle_ones_leave(count):
    welcome = welcome_for(range(count), job_for({"group": [BUSY, IDLE]}), "test")
    assert welcome.queue_limit * count == MAX_WAITING_PACKETS
    device = Device(welcome)
    device.admit(0)
    device.admit(1_200)
    assert len(device.queues[0].packets) == 1_201


def test_like_processes_share_the_limit_and_a_small_one_has_room_for_a_burst():
    job = job_for(ues=2_000)
    assert 1_000 * job.queue_limit_of(range(1_000)) == MAX_WAITING_PACKETS / 2
    assert job.queue_limit_of(range(1)) == 100_000


@pytest.mark.parametrize("scheme", ["per-slot", "standing", "bsr"])
def test_a_packet_that_is_sent_makes_room(scheme, monkeypatch):
    monkeypatch.setattr("basestation.job.MAX_WAITING_PACKETS", 100)
    summary, _ = run_logged({"slots": 400, "group": [BUSY | {"delay_ms": 20}]}, signalling=scheme)
    assert (summary["failure"], summary["ues"][0]["packets_arrived"]) == (None, 400)


def flood(packets_per_ms, **keys):
    return {"count": 1_000, "traffic": {"packets_per_ms": packets_per_ms}, **keys}


def change_to(packets_per_ms):
    return [{"slot": 9, "traffic": {"packets_per_ms": packets_per_ms}}]


@pytest.mark.parametrize(
    "groups",
    [
        [flood(1_000)],
        [flood(1_000, buffer_packets=1)],
        [flood(60), flood(0, changes=change_to(60))],
        [{"count": 1_000, "traffic": {"model": "periodic", "period_ms": 0.001}}],
    ],
)
def test_a_flood_of_packets_is_refused_before_the_run(groups):
    with pytest.raises(slotbid.InputError, match="the limit is 100,000"):
        job_for({"group": groups})


def test_groups_that_take_turns_are_not_added_up():
    groups = [flood(60, changes=change_to(0)), flood(0, changes=change_to(60))]
    assert job_for({"group": groups}).bounds.packets_per_slot == (60,) * 2_000
