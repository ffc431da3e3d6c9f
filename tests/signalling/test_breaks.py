"""The schemes that have periods, on a virtual clock: networks, faults and bad messages."""

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.frames import junk
from tests.rig import Net, SlowNet, balanced, fragments_sent, run_logged
from tests.signalling.cells import periodic_cells

SCHEMES = ("standing", "bsr")
schemes = st.sampled_from(SCHEMES)
CELL = {
    "slots": 700,
    "cell": {"signalling": "standing", "report_delay_slots": 9, "report_period_slots": 3},
    "group": [{"count": 3, "delay_ms": 30, "traffic": {"packets_per_ms": 0.5}}],
}


def running(table=CELL, **options):
    net = Net(table, **options)
    links = [net.join(first_id=ue) for ue in range(3)]
    net.until_slot(50)
    return net, links


def steps(net, count):
    for _ in range(count):
        net.step()


@settings(max_examples=20)
@given(
    st.one_of(map(periodic_cells, SCHEMES)),
    st.sampled_from([(1, 3), (2, 1, 1)]),
    st.floats(0, 30),
    st.booleans(),
)
@pytest.mark.long
def test_the_run_is_the_same_in_any_layout_across_any_network(table, counts, far_ms, paced):
    table["slots"] = 600
    net = SlowNet(table, paced=paced)
    for number, count in enumerate(counts):
        net.join_from("far", count, 0.1 + far_ms * number, far_ms * number / 2)
        net.until(lambda number=number: len(net.station.registry.live) > number)
    summary, (here, log) = net.finish(), run_logged(table)
    for key in ("digest", "ues", "signalling"):
        assert summary[key] == here[key]
    assert str(net.log.samples) == str(log.samples) != "[]"


@pytest.mark.long
@settings(max_examples=20)
@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 9), st.integers(1, 14)), max_size=6),
    schemes,
)
def test_a_new_connection_in_time_changes_nothing_whatever_the_old_one_lost(breaks, scheme):
    net, links = running(signalling=scheme)
    for ue, before, during in breaks:
        steps(net, before)
        net.cut.add(links[ue])
        steps(net, during)
        net.cut.clear()
        net.connect(links[ue])
        net.until_slot(net.station.statistics.slots + 15)
    summary, undisturbed = net.finish(), run_logged(CELL, signalling=scheme)[0]
    assert "lost" not in net.kinds()
    for key in ("digest", "ues", "signalling"):
        assert summary[key] == undisturbed[key]


@pytest.mark.long
@settings(max_examples=30)
@given(
    st.lists(
        st.tuples(st.integers(0, 2), st.sampled_from(["cut", "kill"]), st.integers(0, 90)),
        max_size=6,
    ),
    st.booleans(),
    schemes,
)
def test_every_grant_is_applied_once_or_not_counted(faults, realtime, scheme):
    net, links = running(CELL | {"slots": 1_500}, realtime=realtime, signalling=scheme)
    applied_by_dead, held_by_dead = [0, 0, 0], [0, 0, 0]
    for ue, fault, length in faults:
        if fault == "kill":
            applied_by_dead[ue] += fragments_sent(links[ue])
            held_by_dead[ue] += links[ue].device.queues[0].length
            net.kill(links[ue])
            net.until(lambda: net.station.registry.attached == 2)
            steps(net, length)
            links[ue] = net.join(first_id=ue)
        else:
            net.cut.add(links[ue])
            steps(net, length)
            net.cut.clear()
            net.connect(links[ue])
        net.step()
        net.until_slot(net.station.statistics.slots + 15)
    summary = net.finish()
    assert summary["complete"]
    assert balanced(summary)
    for ue, link, earlier in zip(summary["ues"], links, applied_by_dead, strict=True):
        # The network of this test delivers the last answer of a process that is killed.
        assert ue["fragments_sent"] == earlier + fragments_sent(link)
        assert ue["fragments_lost"] <= held_by_dead[ue["id"]]


def test_grants_to_a_frozen_process_that_dies_are_neither_sent_nor_paid_for():
    net, links = running(CELL | {"slots": 6_000}, realtime=True)
    net.step()
    net.station.statistics.accumulate()
    net.until(lambda: not net.up and not net.station.outbox)
    net.cut.add(links[0])
    ue = net.finish()["ues"][0]
    radio, applied, sent, energy = net.station.cell.radio, fragments_sent(links[0]), 0, 0
    grants = [(bid, state) for _, winner, bid, state, *_ in net.log.slot_rows if winner == 0]
    for bid, state in grants:
        sent += bid
        energy += radio.power_w[state, bid] * (sent <= applied)
    assert ue["fragments_sent"] == applied < sent
    assert ue["power_mean_w"] == pytest.approx(energy / 6_000)
    assert sent - applied <= ue["fragments_lost"] <= links[0].device.queues[0].length


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_run_that_a_ue_ends_keeps_its_books(scheme, monkeypatch):
    monkeypatch.setattr("basestation.job.MAX_WAITING_PACKETS", 1_000)
    table = {"cell": CELL["cell"], "group": [{"count": 1, "traffic": {"packets_per_ms": 30}}]}
    summary, _ = run_logged(table, signalling=scheme)
    assert "the most that its queues may hold" in summary["failure"]
    assert summary["ues"][0]["fragments_sent"] > 0
    assert balanced(summary)


def test_in_real_time_a_late_report_is_counted_and_takes_effect_when_it_comes():
    net = SlowNet(CELL, realtime=True)
    net.join_from("far", 3, 20)
    summary = net.finish()
    reports = summary["signalling"]["reports_with_data"] + summary["signalling"]["reports_alone"]
    assert 0.95 * reports < summary["realtime"]["late_bids"] <= reports
    assert min(slot for slot, ue, *_ in net.log.slot_rows if ue >= 0) in (19, 20, 22, 23)
    assert all(ue["fragments_sent"] > 0.8 * ue["fragments_arrived"] for ue in summary["ues"])


def test_a_long_period_on_the_wall_clock_is_no_silence():
    table = CELL | {"slots": 30, "cell": CELL["cell"] | {"report_period_slots": 1_000}}
    net = Net(table, paced=True, speed=0.001)
    net.join(3)
    summary = net.finish()
    assert summary["complete"]
    assert net.log.events[-1].time_s == pytest.approx(30)
    assert summary["wire"]["uplink"]["join"]["messages"] == 1


@pytest.mark.parametrize(
    ("with_data", "alone", "kind"),
    [
        ([], [[1, 5]], "out_of_range"),  # a neighbour's UE
        ([], [[0, 5], [0, 6]], "out_of_range"),
        ([[0, 5]], [], "out_of_range"),  # it has had no grant to ride on
        ([], [[0, 1_024]], "out_of_range"),
        ([], [[-1, 5]], "malformed"),
    ],
)
def test_a_report_that_cannot_be_is_dropped(with_data, alone, kind):
    net = Net(CELL | {"group": [{"count": 2}]})
    links = [net.join(first_id=ue) for ue in range(2)]
    net.step()
    net.station.receive(net.route(links[0]), msgpack.packb([0, with_data, alone]), 0.0)
    summary = net.finish()
    assert summary["dropped"] == {kind: 1}
    assert summary["digest"] == run_logged(CELL | {"group": [{"count": 2}]})[0]["digest"]


def test_more_padding_than_a_grant_had_room_for_is_dropped():
    net, (link, *_) = running(signalling="bsr")
    receive = link.receive

    def lie_once(frame, now):
        slot, with_data, alone = msgpack.unpackb((replies := receive(frame, now))[-1])
        if with_data:
            link.receive = receive
            replies.insert(0, msgpack.packb([slot, [[with_data[0][0], 8 * 32]], alone]))
        return replies

    link.receive = lie_once
    summary = net.finish()
    assert summary["dropped"] == {"out_of_range": 1}
    assert summary["ues"] == run_logged(CELL, signalling="bsr")[0]["ues"]


@pytest.mark.long
@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 2), st.booleans(), junk), max_size=15), schemes)
def test_whatever_either_end_is_sent_the_other_ues_books_stay_right(frames, scheme):
    net, links = running(CELL | {"slots": 80}, signalling=scheme)
    for pause, is_up, frame in frames:
        if is_up:
            net.up.append((net.route(links[0]), frame))
        elif links[0].state != "finished":
            links[0].receive(frame, net.now)
        steps(net, pause)
    net.kill(links[0])
    assert links[0].device.queues[0].length >= 0
    for ue, link in list(zip(net.finish()["ues"], links, strict=True))[1:]:
        assert ue["fragments_sent"] == fragments_sent(link)
        assert ue["fragments_arrived"] == ue["fragments_sent"] + ue["fragments_queued"]
