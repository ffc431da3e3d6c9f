"""The base station's state machine with real UEs, on a virtual clock."""

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocol.codec import decode_downlink
from protocol.errors import RunError
from tests.frames import junk
from tests.rig import Net, balanced, fragments_sent, run_logged

CELL = {"slots": 1_500, "group": [{"count": 3, "delay_ms": 20, "traffic": {"packets_per_ms": 0.3}}]}


def running(table=CELL, **options):
    net = Net(table, **options)
    links = [net.join(first_id=ue) for ue in range(3)]
    net.until_slot(50)
    return net, links


def test_a_dead_ue_is_counted_as_lost_and_a_new_process_takes_its_id():
    net, links = running()
    net.until_slot(600)
    net.kill(links[1])
    net.until_slot(700)
    net.join()
    summary = net.finish()
    assert [ue["partial"] for ue in summary["ues"]] == [False, True, False]
    assert summary["complete"]
    assert balanced(summary)
    assert summary["power_floor_w"] is None


@pytest.mark.long
def test_what_is_reported_lost_is_a_lower_bound_that_uses_the_bids():
    reported = []
    for slot in range(60, 1_400, 97):
        net = Net()
        links = [net.join(1, 0), net.join(19, 1)]
        net.until_slot(slot)
        net.kill(links[0])
        net.until(lambda net=net: "lost" in net.kinds())
        net.station.stop(net.now)
        ue = net.finish()["ues"][0]
        assert ue["fragments_arrived"] <= links[0].device.queues[0].arrived
        reported.append(ue["fragments_lost"])
    assert any(reported[:5])  # before slot 500 there is no telemetry to tell it


@pytest.mark.parametrize("rounds", range(4))
def test_a_ue_that_was_cut_off_keeps_its_queue(rounds):
    net, links = running()
    for _ in range(rounds):
        net.step()
    net.cut.add(links[0])
    net.until_slot(300)
    assert 3 <= net.now <= 4
    net.cut.clear()
    net.connect(links[0])
    summary = net.finish()
    assert net.kinds()[-3:] == ["lost", "returned", "ended"]
    undisturbed = run_logged(CELL)[0]["ues"][0]
    assert summary["ues"][0]["fragments_arrived"] == undisturbed["fragments_arrived"]
    assert summary["ues"][0]["fragments_sent"] == fragments_sent(links[0])
    assert not summary["ues"][0]["partial"]


def test_a_ue_that_closes_before_its_last_word_is_read_is_not_lost():
    net, links = running(CELL | {"slots": 60})
    net.until(lambda: links[0].state == "finished")
    last_words, net.up = net.up, []
    net.kill(links[0])
    for _ in range(15):
        net.step()
    net.up = last_words
    assert not any(ue["partial"] for ue in net.finish()["ues"])


def test_a_time_out_names_the_absent_ids():
    net = Net({"group": [{"count": 5}]})
    net.join(first_id=1)
    assert "no process attached as UE 0, 2-4" in net.finish()["failure"]


def test_a_cell_that_has_lost_everyone_ends_by_itself():
    net, links = running()
    for link in links:
        net.kill(link)
    summary = net.finish()
    assert "paused" in net.kinds()
    assert summary["targets_met"] == 0  # they died before their first telemetry
    assert not summary["complete"]


@pytest.mark.parametrize(
    ("count", "first_id", "reason"),
    [(1, 0, "UE id 0 is taken"), (1, 7, "only the UE ids 0-2"), (2, None, "no 2 free UE ids")],
)
def test_a_ue_without_a_seat_is_told_why(count, first_id, reason):
    net = Net(CELL)
    net.join(2, 0)
    net.join(count, first_id)
    with pytest.raises(RunError, match=reason):
        net.until(lambda: net.now > 10)


def test_another_version_is_refused_with_both_numbers():
    net = Net(CELL)
    net.station.receive(b"new", msgpack.packb({"type": "hello", "version": 9}), 0.0)
    assert "protocol 1, not 9" in decode_downlink(net.station.outbox[0][1]).reason


def test_real_time_does_not_drift_and_counts_what_is_late():
    net, links = running(realtime=True)
    net.cut.add(links[2])
    net.until_slot(150)
    net.cut.clear()
    net.until_slot(400)
    net.now += 0.0505  # the base station stalls for 50 slots
    net.station.tick(net.now)
    summary = net.finish()
    assert net.log.events[-1].time_s == pytest.approx(1.5, abs=0.002)
    assert summary["realtime"]["overrun_slots"] in (49, 50)
    assert summary["realtime"]["on_time_slots"] == pytest.approx(1_500 - 100 - 50, abs=3)
    assert "did not keep the pace" in " ".join(summary["notes"])


def test_a_late_bid_is_counted_and_wins_nothing():
    net = Net({"slots": 9, "group": [{"count": 1, "channel": {"mean_db": 99}}]}, realtime=True)
    route = net.route(net.join())
    net.station.receive(*net.up.pop(), 0.0)
    net.station.tick(0.0011)
    net.station.receive(route, msgpack.packb((0, b"\xe0")), 0.0012)
    net.station.tick(0.0021)
    assert net.station.clock.timeliness.late_bids == 1
    net.station.statistics.accumulate()
    assert [each.transmissions for each in net.station.cell.decisions][1:] == [(), ()]


@pytest.mark.long
@given(st.lists(st.tuples(st.integers(0, 6), junk), max_size=30))
def test_nothing_that_a_stranger_sends_changes_the_schedule(frames):
    table = CELL | {"slots": 200}
    net, _ = running(table)
    for steps, frame in frames:
        net.station.receive(b"stranger", frame, net.now)
        for _ in range(steps):
            net.step()
    assert net.finish()["digest"] == run_logged(table)[0]["digest"]


class Deaf:
    """Holds a connection open, and answers nothing."""

    state = "finished"

    def receive(self, frame, now):
        return []

    def learn(self):
        pass


@pytest.mark.long
@settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(0, 3), junk), max_size=20))
def test_an_attached_peer_that_sends_anything_leaves_the_others_books_right(frames):
    net, links = running(CELL | {"slots": 80})
    route = net.route(links[0])
    net.kill(links[0])
    net.links[route] = Deaf()
    for steps, frame in frames:
        net.up.append((route, frame))
        for _ in range(steps):
            net.step()
    for ue, link in list(zip(net.finish()["ues"], links, strict=True))[1:]:
        assert ue["fragments_sent"] == fragments_sent(link)
        assert ue["fragments_arrived"] == ue["fragments_sent"] + ue["fragments_queued"]


@pytest.mark.long
@settings(max_examples=30)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 2), st.sampled_from(["cut", "lose", "restart"]), st.integers(0, 90)
        )
    ),
    st.booleans(),
)
def test_every_fragment_is_accounted_for_under_any_faults(faults, realtime):
    net, links = running(CELL | {"slots": 2_000}, realtime=realtime)
    for ue, fault, steps in faults[:10]:
        if fault == "restart":
            net.kill(links[ue])
        else:
            net.cut.add(links[ue])
        for _ in range(steps + 4 if fault != "cut" else steps % 4):
            net.step()
        net.cut.clear()
        if fault == "restart":
            links[ue] = net.join(first_id=ue)
        else:
            net.connect(links[ue])
        net.step()
        net.until(lambda: net.station.registry.attached == 3)
    summary = net.finish()
    assert summary["complete"]
    assert balanced(summary)


def test_a_lost_ue_signals_no_bits():
    net = Net(ues=2, slots=400)
    net.join()
    dying = net.join()
    net.until_slot(100)
    net.kill(dying)
    summary = net.finish()
    lost_slots = summary["processes"][1]["slots_lost"]
    assert 295 < lost_slots <= 300
    assert summary["signalling"]["uplink_bits"] == 3 * (800 - lost_slots) / 800
