"""The dashboard of a cell whose UEs join and leave, or whose delay targets change."""

import math
import re
import time

import numpy as np
import pytest

from deploy.results.dashboard.heading import health_of
from deploy.results.dashboard.marks import marks_of, signs_of
from deploy.results.dashboard.styles import BAD
from deploy.results.diagnosis.result import result_of
from protocol.codec import decode_downlink, encode
from protocol.control import Adjust, Set
from protocol.query import SORT_KEYS, Page, Query, Watch
from tests.deploy.dashboard.test_views import SIZES, TOUR, paused_at, row_of
from tests.rig import Net, job_for
from tests.viewer import OWNER, Viewer

EVERYTHING = Query(groups=Page(0, 9), ues=Page(0, 9), auction=Page(0, 9), timeline="run")
SCHEMES = ["per-slot", "standing"]


def cell_with(*changes, slot=1_100, signalling="per-slot", **keys):
    table = {"group": [{"count": 4, "changes": list(changes), **keys}]}
    return paused_at(slot, table=table, signalling=signalling)


def run_on(net, slots):
    net.station.resume(net.now)
    net.until_slot(net.station.statistics.slots + slots)
    net.station.pause(net.now)
    net.until(lambda: net.station.phase == "paused")


def snapshot_of(net, query=EVERYTHING):
    return Viewer(net).send(Watch(query=query))


def test_keys_add_and_remove_ues_of_the_chosen_group_until_they_are_refused():
    net = paused_at(50, table={"group": [{"count": 2}, {"name": "many", "count": 12}]})
    viewer = Viewer(net, 80, 24)
    assert "U/u UEs" in viewer.text()
    assert "all 12 UEs of group many are in the cell" in viewer.press("Down", "U").text()
    for keys, present in (("uu", 10), ("U", 11), ("t", 1), ("t", 0), ("T", 10)):
        viewer.press(*keys)
        run_on(net, 2)
        assert net.station.presence.is_present.tolist() == [n < 2 + present for n in range(14)]
        assert f"{2 + present} of 14 UEs present" in viewer.text()
    assert row_of(viewer.text(), "many")[1] == "10/12"


def test_the_repeats_of_a_held_key_become_one_change_and_each_gets_a_reply():
    net = paused_at(50)
    viewer, replies = Viewer(net), []
    for step in [-1] * 7 + [1] * 2:
        command = Adjust(token=OWNER, group=0, added_ues=step)
        net.station.receive(b"viewer", encode(command), net.now)
    while viewer.watchers.is_busy:
        replies += [decode_downlink(frame) for _, frame in viewer.watchers.serve(net.now)]
        time.sleep(0.001)
    run_on(net, 1)
    assert [reply.is_done for reply in replies] == [True] * 9
    assert (net.station.presence.count, net.kinds().count("changed")) == (15, 2)


def test_joins_leaves_and_changes_have_marks_of_their_own():
    changes = {"slot": 300, "present": 2}, {"slot": 600, "delay_ms": 50}
    net = cell_with(*changes, {"slot": 800, "present": 3}, {"slot": 950, "present": [0, 3]})
    axes = [line for line in Viewer(net).text().splitlines() if "└" in line]
    assert [re.sub("[^▲↑↓↕]", "", line) for line in axes] == ["↓▲↑↕" * 3]


def test_many_turnovers_are_all_marked_but_draw_no_lines_across_a_chart():
    marks = [(slot, "join" if slot % 4 else "leave") for slot in range(0, 60, 2)]
    axis, lines = signs_of([*marks, (10, "change")], int)
    assert (len(axis), list(lines)) == (30, [10])
    assert len(signs_of([(slot, "leave") for slot in range(9)], int)[1]) == 1


def test_a_turnover_keeps_a_mark_when_it_is_no_longer_among_the_latest():
    net = cell_with({"slot": 700, "present": 2}, {"slot": 1_050, "present": 3})
    net.station.membership.recent.popleft()
    (_, join), (slot, leave) = marks_of(snapshot_of(net))
    assert (join, leave, slot // 100) == ("join", "leave", 10)


@pytest.mark.parametrize("signalling", SCHEMES)
def test_the_figures_per_ue_are_over_the_ues_that_are_present(signalling):
    net = cell_with({"slot": 700, "present": 2}, signalling=signalling)
    now, summary = snapshot_of(net), result_of(net.station, net.now).summary
    assert now.totals.cell_energy / now.totals.slots_present == pytest.approx(summary.power_mean_w)
    stayers = net.station.statistics.reported.multipliers[:2]
    assert now.curves[0].history[-1].multiplier == pytest.approx(stayers.mean())
    viewer = Viewer(net)
    bits = re.search(r"per UE per slot (\S+) up", viewer.press("5").text())[1]
    assert float(bits) == pytest.approx(summary.signalling.uplink_bits, rel=0.005)
    share = re.search(r"(\S+)%", " ".join(row_of(viewer.press("2").text(), "3")))[1]
    assert float(share) == pytest.approx(summary.ues[3].slots_won / 7, rel=0.005)


def test_the_floor_is_that_of_a_cell_of_the_ues_that_are_present():
    net = paused_at(10, ues=12)
    viewer = Viewer(net).press("t")
    run_on(net, 5)
    now = snapshot_of(net)
    assert now.floor_w is None
    assert now.present_floor_w == pytest.approx(job_for(ues=2).bounds.floor_w, rel=0.01)
    viewer.press("t")
    run_on(net, 5)
    assert "floor" not in viewer.text()


def test_an_absent_ue_is_not_judged_and_shows_nothing_stale():
    busy = {"delay_ms": 1, "traffic": {"packets_per_ms": 0.6}}
    net = cell_with({"slot": 600, "present": [2, 3]}, slot=700, **busy)
    assert result_of(net.station, net.now).summary.ues[0].verdict == "missed"
    now = snapshot_of(net)
    assert (now.cell.targets, now.groups[0].result.targets, now.auction.ues) == (2, 2, (2, 3))
    for row in now.rows[:2]:
        assert row.status == "absent"
        assert {row.state, row.bid, row.queue, row.multiplier} == {None}

    def ids(**keys):
        return [row.result.id for row in snapshot_of(net, Query(ues=Page(0, 9), **keys)).rows]

    assert ids(filter="late") == ids(filter="present") == [2, 3]
    assert ids(filter="absent") == [0, 1]
    for sort in SORT_KEYS[1:]:
        assert {*ids(sort=sort)[2:]} == {*ids(sort=sort, is_reversed=True)[2:]} == {0, 1}
    text = Viewer(net).press("2", "Enter").text()
    assert "not in the cell" in text
    assert not re.search(r"(queue|bid|state|multiplier) \d", text)


def test_a_ue_that_has_returned_shows_no_queue_from_its_earlier_stay():
    net = cell_with({"slot": 510, "present": 3}, {"slot": 520, "present": 4}, slot=530)
    assert [row.queue is None for row in snapshot_of(net).rows] == [False, False, False, True]


def test_only_the_present_ues_of_a_lost_process_count_as_lost():
    net = Net({"group": [{"count": 4, "present": 3}]})
    assert snapshot_of(net).present == 3
    net.join(2)
    far = net.join(2)
    net.until_slot(20)
    net.kill(far)
    net.until_slot(40)
    assert [row.status for row in snapshot_of(net).rows][2:] == ["lost", "absent"]
    assert "1 of 3 UEs lost" in Viewer(net).text()


def test_an_empty_open_cell_waits_and_shows_no_end():
    net = Net(is_open=True, ues=3)
    for has_had_ue in (False, True):
        if has_had_ue:
            link = net.join()
            net.until_slot(20)
            net.up += [(net.route(link), frame) for frame in link.leave()]
            net.until(lambda: "left" in net.kinds())
        assert health_of(snapshot_of(net), 0).style != BAD
        viewer = Viewer(net)
        for key in TOUR:
            title, progress, *_ = (text := viewer.press(key).text()).splitlines()
            assert "waiting for a UE" in title
            assert re.fullmatch(r"\d+ slots *", progress)
            assert "lost" not in text


def test_in_an_open_cell_the_keys_move_only_ues_that_have_a_process():
    net = Net(is_open=True, ues=5)
    net.join(2)
    net.until_slot(10)
    viewer = Viewer(net)
    assert "slotbid ue" in viewer.press("U").text()
    for key, present in (("u", [0]), ("U", [0, 1])):
        assert f"to {len(present)}" in viewer.press(key).text()
        run_on(net, 3)
        assert np.flatnonzero(net.station.presence.is_present).tolist() == present


def test_a_process_that_died_in_an_open_cell_does_not_dilute_the_power_or_the_bits():
    net = Net(is_open=True, ues=2)
    net.join()
    victim = net.join()
    net.until_slot(100)
    net.kill(victim)
    net.until_slot(400)
    net.station.stop(net.now)
    net.until(lambda: net.station.phase == "stopping")
    now, summary = snapshot_of(net), net.finish()
    assert now.totals.cell_energy / now.totals.slots_present == pytest.approx(
        summary["power_mean_w"]
    )
    assert now.cell.power_mean_w == pytest.approx(summary["power_mean_w"])
    assert summary["signalling"]["uplink_bits"] == pytest.approx(3, rel=0.01)


def test_the_target_lines_and_the_credit_follow_a_changed_target():
    net = cell_with(slot=600)
    before = snapshot_of(net, Query(opened_ue=0)).opened
    viewer = Viewer(net)
    assert viewer.send(Set(token=OWNER, settings={"group.delay_ms": "30"})).is_done
    steps = ((0, 100), (net.station.change_slot, 30))
    run_on(net, 500)
    now = snapshot_of(net, Query(opened_ue=0, timeline="run"))
    assert now.curves[0].targets_ms == now.opened.row.targets_ms == steps
    assert now.opened.credits_ms[:2] == before.credits_ms
    ue = now.opened.row.result
    credit_ms = ue.packets_arrived * (ue.delay_target_ms - ue.delay_mean_ms)
    assert now.opened.credits_ms[-1] == pytest.approx(credit_ms)
    assert re.search(r" 30┤", viewer.text())
    assert "target now 30 ms" in viewer.press("2", "Enter").text()


@pytest.mark.long
@pytest.mark.parametrize("signalling", SCHEMES)
def test_every_view_has_plain_numbers_while_a_cell_empties_and_fills(signalling):
    changes = {"slot": 700, "present": 0}, {"slot": 1_700, "present": 2, "delay_ms": 40}
    for slot in (1, 1_600, 2_600):
        net = cell_with(*changes, present=3, slot=slot, signalling=signalling)
        for size in SIZES:
            viewer = Viewer(net, *size)
            for key in [*TOUR, "2", "End", "Enter", "z", "1"]:
                assert not re.search(r"\bnan\b|\binf\b|None|\d lost", viewer.press(key).text())
    history = snapshot_of(net).curves[0].history[1:]
    assert [math.isnan(point.multiplier) for point in history] == [False, True, False, False]


@pytest.mark.long
def test_a_newcomer_does_not_hide_the_multiplier_of_those_that_stayed():
    net = cell_with({"slot": 5_200, "present": 4}, slot=5_600, present=2)
    stayers, newcomers = np.split(net.station.statistics.reported.multipliers, 2)
    assert newcomers.min() > stayers.max()
    assert snapshot_of(net).curves[0].history[-1].multiplier == pytest.approx(stayers.mean())
