"""UE processes join and leave an open cell, on a network that the test controls."""

import random

import pytest

from protocol.errors import NoRoomError, RunError
from tests.rig import Net, SlowNet, balanced, replayed

GROUPS = [
    {"count": 3, "delay_ms": 30, "traffic": {"packets_per_ms": 0.3}, "buffer_packets": 12},
    {"count": 3, "traffic": {"model": "on-off"}, "changes": [{"slot": 333, "delay_ms": 40}]},
    {
        "count": 2,
        "traffic": {"model": "periodic", "period_ms": 7},
        "changes": [{"slot": 203, "present": [1]}, {"slot": 411, "present": 2}],
    },
]
SCHEDULERS = [
    {},
    {"signalling": "standing", "settings": {"cell.report_period_slots": 7}},
    {"signalling": "bsr", "settings": {"cell.report_period_slots": 3}},
    {"policy": "drift-plus-penalty"},
    {"learner": "literal", "settings": {"cell.subbands": 2}},
]
# A UE's multiplier is that of its last block of slots, which a replay goes on with.
COMPARED = (
    "slots_present", "packets_arrived", "packets_dropped", "fragments_arrived", "fragments_sent",
    "fragments_queued", "fragments_padded", "delay_mean_ms", "delay_p95_ms", "delay_target_ms",
    "power_mean_w",
)  # fmt: skip


def leave(net, link):
    net.up += [(net.route(link), frame) for frame in link.leave()]


def churn(net, chance, moves, reconnects=False):
    staying = []
    for _ in range(moves):
        held = {ue for peer in net.station.registry.peers for ue in peer.ids}
        count, first = chance.randint(1, 3), chance.randrange(6)
        if held.isdisjoint(range(first, first + count)):
            staying.append(link := net.join(count, first))
            net.until(lambda link=link: link.has_joined)
        elif staying:
            leave(net, staying.pop(chance.randrange(len(staying))))
        for _ in range(chance.choice([0, 1, 5, 240 if net.station.job.paced else 120])):
            net.step()
            if reconnects and staying and chance.random() < 0.02:
                net.connect(chance.choice(staying))
    net.station.stop(net.now)
    return net.finish()


@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.long)])
@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_any_joins_and_leaves_replay_to_the_same_figures(scheduler, seed):
    net = Net({"group": GROUPS}, is_open=True, paced=seed % 2 == 0, seed=seed, **scheduler)
    summary = churn(net, random.Random(seed), 40)
    again = replayed(net)
    assert net.kinds().count("left") > 8
    assert summary["slots"] > 450
    assert summary["losses"] == 0
    assert summary["complete"]
    assert not summary["dropped"]
    assert balanced(summary)
    assert not any(ue["partial"] for ue in summary["ues"])
    assert summary["digest"] == again["digest"]
    assert summary["signalling"] == again["signalling"]
    for ue, other in zip(summary["ues"], again["ues"], strict=True):
        assert ue["verdict"] == other["verdict"]
        assert {key: ue[key] for key in COMPARED} == pytest.approx(
            {key: other[key] for key in COMPARED}, rel=1e-5
        )


@pytest.mark.parametrize("scheduler", SCHEDULERS[:3])
def test_broken_connections_lose_no_move_and_no_fragment(scheduler):
    net = Net({"group": GROUPS}, is_open=True, **scheduler)
    summary = churn(net, random.Random(3), 30, reconnects=True)
    assert balanced(summary)
    assert not any(ue["partial"] for ue in summary["ues"])
    assert {"out_of_range", "malformed"}.isdisjoint(summary["dropped"])


def test_an_empty_cell_waits_and_counts_no_slot():
    net = Net(is_open=True, ues=3)
    first = net.join()
    net.until_slot(100)
    leave(net, first)
    net.until(lambda: "left" in net.kinds())
    slots = net.station.statistics.slots
    net.until(lambda: net.now > 5)
    assert first.has_left
    assert net.station.phase == "paused"
    assert net.station.statistics.slots == slots
    net.join(first_id=2)
    net.until_slot(slots + 50)
    net.station.stop(net.now)
    summary = net.finish()
    assert [ue["slots_present"] for ue in summary["ues"]] == [slots, 0, summary["slots"] - slots]
    assert summary["ues"][1]["verdict"] == "absent"
    assert summary["ues"][1]["power_mean_w"] is None
    assert (summary["targets"], summary["signalling"]["uplink_bits"]) == (2, 3)


def test_a_process_that_dies_is_lost_and_is_present_only_until_then():
    net = Net(is_open=True, ues=2)
    net.join()
    victim = net.join()
    net.until_slot(300)
    net.kill(victim)
    net.until_slot(900)
    net.station.stop(net.now)
    summary = net.finish()
    stayer, dead = summary["ues"]
    assert summary["losses"] == 1
    assert summary["signalling"]["uplink_bits"] == pytest.approx(3, rel=0.01)
    assert balanced(summary)
    assert (dead["verdict"], dead["partial"], stayer["partial"]) == ("lost", True, False)
    assert 295 < dead["slots_present"] < 305
    assert stayer["slots_present"] == summary["slots"]


def test_an_open_cell_gives_a_lost_process_a_minute_to_return():
    net = Net(is_open=True, ues=1)
    frozen = net.join()
    net.until_slot(100)
    net.kill(frozen)
    net.until(lambda: "removed" in net.kinds())
    assert 60 < net.now < 62
    assert net.station.presence.count == 0
    net.connect(frozen)
    with pytest.raises(RunError, match="lost for too long"):
        net.until(lambda: False)
    net.kill(frozen)
    net.join()
    net.until_slot(300)
    net.station.stop(net.now)
    summary = net.finish()
    assert summary["ues"][0]["partial"]
    assert balanced(summary)


def test_one_process_that_fails_does_not_end_an_open_cell():
    groups = [{"count": 1}, {"count": 1, "traffic": {"packets_per_ms": 900}}]
    net = Net({"group": groups}, is_open=True)
    net.join()
    flooded = net.join()
    net.until(lambda: flooded.has_joined)
    flooded.device._room = 5_000
    net.until_slot(100)
    assert flooded.state == "finished"
    assert "packets waiting" in flooded.failure
    assert net.station.phase == "running"
    assert net.kinds().count("lost") == 1


def test_a_closed_cell_lets_no_process_leave():
    net = Net(ues=1, slots=50)
    link = net.join()
    net.until_slot(10)
    assert not link.can_leave
    leave(net, link)
    assert net.finish()["dropped"] == {"unexpected": 1}


def test_a_process_that_finds_the_cell_full_is_told_so_even_if_the_run_ends_meanwhile():
    net = Net(ues=1, slots=5)
    net.join()
    late = net.join()
    net.finish()
    with pytest.raises(NoRoomError, match="the cell is full"):
        [late.should_reconnect(net.now + tenth / 10) for tenth in range(25)]


def test_only_the_ue_that_was_replaced_is_said_to_have_returned():
    net = Net(ues=3, slots=400)
    net.join(1, 0)
    pair = net.join(2, 1)
    net.until_slot(100)
    net.kill(pair)
    net.until_slot(200)
    net.join(1, 1)
    outages = [note for note in net.finish()["notes"] if "was lost at slot" in note]
    assert [(note[:5], "did not return" in note) for note in outages] == [
        ("UE 1 ", False),
        ("UE 2 ", True),
    ]


def test_a_run_that_fails_tells_its_ues_why():
    net = Net(ues=2)
    link = net.join()
    summary = net.finish()
    assert "no process attached as UE 1" in link.run_failure == summary["failure"]


def test_a_process_that_joins_just_before_a_sample_is_due_has_none_dropped():
    net = SlowNet(is_open=True, paced=True, ues=2, signalling="standing")
    net.join_from("a", 1, round_trip_ms=0.1)
    net.until_slot(990)
    net.join_from("b", 1, round_trip_ms=5.5)
    net.until_slot(1_020)
    assert net.station.presence.latest_move_slots[1] == 995
    assert not net.station.dropped
