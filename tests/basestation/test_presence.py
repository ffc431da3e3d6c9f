"""A scenario, its presence file or a user takes UEs out of a closed cell, or changes a target."""

import shlex

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deploy import api
from deploy.cli.options import split_setting
from deploy.scenario.config import configure
from deploy.scenario.file import parse_value
from deploy.scenario.split import with_live_ues
from protocol.codec import encode
from protocol.control import Adjust
from protocol.errors import InputError
from protocol.messages import Hello
from protocol.radio import Radio
from tests.rig import Net, balanced, change, job_for, ratios, replayed, run_logged

SCHEMES = ["per-slot", "standing", "bsr"]
HALF_AWAY = [{"slot": 10_000, "present": 10}, {"slot": 20_000, "present": 20}]
PRESENT = st.lists(st.integers(0, 3), unique=True)


def power_w(log, job, ues, slots):
    """Per UE, from the base station's grants."""
    table = Radio(job.scenario.cell).power_w
    rows = [row for row in log.slot_rows if row[0] in slots and row[1] in ues]
    return sum(table[state, bid] for _, _, bid, state, *_ in rows) / len(ues) / len(slots)


@pytest.mark.long
@pytest.mark.parametrize("scheme", SCHEMES[:2])
def test_when_half_of_the_cell_is_away_all_meet_their_targets_and_the_rest_save_power(scheme):
    table = {"slots": 30_000, "group": [{"changes": HALF_AWAY}]}
    summary, log = run_logged(table, signalling=scheme)
    job = job_for(table, signalling=scheme)
    before, away, after = (
        power_w(log, job, range(10), range(start + 2_000, start + 10_000))
        for start in (0, 10_000, 20_000)
    )
    assert summary["targets_met"] == summary["targets"] == 20
    assert balanced(summary)
    assert [ue["slots_present"] for ue in summary["ues"]] == [30_000] * 10 + [20_000] * 10
    assert away < 0.9 * min(before, after)
    assert summary["ues"][19]["power_mean_w"] == pytest.approx(
        power_w(log, job, [19], range(30_000)) * 30_000 / 20_000
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_absent_ues_cost_nothing_and_leave_the_others_as_in_a_smaller_cell(scheme):
    half = api.run(ues=8, slots=600, signalling=scheme, settings={"group.present": 4})
    small = api.run(ues=4, slots=600, signalling=scheme)
    for key in ("digest", "targets", "targets_met", "power_mean_w", "power_floor_w"):
        assert half[key] == small[key]
    assert half["signalling"]["uplink_bits"] == small["signalling"]["uplink_bits"]
    assert half["wire"]["uplink"]["slot"] == small["wire"]["uplink"]["slot"]
    assert {ue["verdict"] for ue in half["ues"][4:]} == {"absent"}


def test_a_process_whose_ues_are_absent_is_sent_no_slot_and_is_not_lost():
    changes = [{"slot": 10, "present": 1}, {"slot": 5_000, "present": 2}]
    net = Net({"slots": 5_010, "group": [{"count": 2, "changes": changes}]}, paced=True)
    net.join(), net.join()
    summary = net.finish()
    assert summary["wire"]["downlink"]["slot"]["messages"] == 5_010 + 20
    assert (summary["losses"], summary["wire"]["uplink"]["join"]["messages"]) == (0, 2)


@settings(max_examples=12)
@given(
    st.sampled_from(SCHEMES),
    st.dictionaries(st.integers(1, 130), PRESENT, max_size=6),
    st.sampled_from([(1, 1, 1, 1), (3, 1), (2, 2)]),
)
def test_any_presence_gives_one_schedule_in_any_layout(scheme, steps, layout):
    changes = [{"slot": slot, "present": steps[slot]} for slot in sorted(steps)]
    traffic = {"model": "on-off", "packets_per_ms": 1, "on_ms": 10, "off_ms": 10}
    group = {"count": 4, "present": [1, 2], "traffic": traffic, "changes": changes}
    net = Net({"slots": 120, "group": [group]}, signalling=scheme)
    for count in layout:
        net.join(count)
    live, again = net.finish(), replayed(net)
    assert live["digest"] == again["digest"]
    assert balanced(live)
    assert not live["dropped"]
    present, expected = [1, 2], np.zeros(4, int)
    for slot in range(120):
        present = steps.get(slot, present)
        expected[present] += 1
    assert [ue["slots_present"] for ue in live["ues"]] == expected.tolist()
    for key in ("fragments_arrived", "fragments_queued", "delay_mean_ms", "power_mean_w"):
        assert [ue[key] for ue in live["ues"]] == [ue[key] for ue in again["ues"]]


def test_a_ue_that_leaves_keeps_the_age_of_what_it_held():
    """A packet in each slot, on a channel that carries nothing: ages 10 to 1, and then 5 to 1."""
    changes = [{"slot": 10, "present": 0}, {"slot": 15, "present": 1}]
    group = {"count": 1, "traffic": {"model": "periodic", "period_ms": 1}, "changes": changes}
    (ue,) = api.run({"slots": 20, "group": [group | {"channel": {"mean_db": -90}}]})["ues"]
    assert (ue["slots_present"], ue["fragments_queued"], ue["fragments_lost"]) == (15, 15, 0)
    assert ue["delay_mean_ms"] == pytest.approx((55 + 15) / 15)


def test_a_packet_is_judged_by_the_target_that_held_when_it_arrived():
    """As above. The ages 20 to 11 have a target of 100 ms, and 10 to 1 have one of 2 ms."""
    group = {"count": 1, "traffic": {"model": "periodic", "period_ms": 1}}
    group |= {"channel": {"mean_db": -90}, "changes": [{"slot": 10, "delay_ms": 2}]}
    summary = api.run({"slots": 20, "group": [group]})
    assert ratios(summary) == pytest.approx([(155 / 100 + 55 / 2) / 20])
    assert summary["ues"][0]["verdict"] == "missed"


def test_a_ue_without_packets_has_its_latest_target():
    group = {"count": 1, "traffic": {"packets_per_ms": 0}, "changes": [{"slot": 5, "delay_ms": 40}]}
    assert api.run({"slots": 9, "group": [group]})["ues"][0]["delay_target_ms"] == 40


@pytest.mark.long
@pytest.mark.parametrize("scheme", SCHEMES[:2])
@pytest.mark.parametrize(("first_ms", "then_ms"), [(100, 25), (25, 100)])
def test_the_delay_follows_a_new_target(scheme, first_ms, then_ms):
    group = {"delay_ms": first_ms, "changes": [{"slot": 10_000, "delay_ms": then_ms}]}
    summary, log = run_logged({"slots": 25_000, "group": [group]}, signalling=scheme)
    (packets, delay_ms), (last_packets, last_delay_ms) = log.samples[22], log.samples[-1]
    assert summary["targets_met"] == 20
    assert 0.7 < (last_delay_ms - delay_ms).sum() / (last_packets - packets).sum() / then_ms < 1.02


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_users_moves_are_outside_the_limit_on_changes_and_replay(scheme):
    group = {"count": 4, "changes": [{"slot": 77, "present": 1}]}
    net = Net({"slots": 260, "group": [group]}, signalling=scheme)
    net.join(3), net.join(1)
    for step in range(102):
        net.until_slot(2 * step)
        wanted = net.station.presence.wanted_next(net.station.change_slot).sum()
        change(net, Adjust(group=0, added_ues=1 if wanted < 2 + step % 3 else -1))
    change(net, {"group.present": "[0, 3]", "group.delay_ms": "30"})
    summary = net.finish()
    assert summary["digest"] == replayed(net)["digest"]
    assert balanced(summary)
    assert net.station.presence.is_present.tolist() == [True, False, False, True]
    assert len(net.station.job.scenario.group[0].changes) == 2


def test_a_full_group_takes_no_more_and_an_empty_one_gives_none():
    with pytest.raises(InputError, match="higher count"):
        change(Net(ues=2), Adjust(group=0, added_ues=1))
    with pytest.raises(InputError, match="no UE in the cell"):
        change(Net(ues=2, settings={"group.present": 0}), Adjust(group=0, added_ues=-1))


def test_a_process_that_does_not_know_present_holds_only_ues_that_stay():
    net = Net({"group": [{"count": 2, "changes": [{"slot": 9, "present": 1}]}]})
    for ue in range(2):
        hello = Hello(token=b"token %d!" % ue, first_id=ue)
        net.station.receive(b"%d" % ue, encode(hello), 0.0)
    assert net.kinds() == ["joined", "refused"]
    assert "present" in net.log.events[-1].text
    with pytest.raises(InputError, match="does not know present"):
        change(net, {"group.present": "0"})


def test_live_ues_leave_the_others_presence_as_it_was():
    group = {"count": 4, "present": [1, 3], "changes": [{"slot": 5, "present": 3}]}
    live, rest = with_live_ues(configure({"group": [group]}).scenario, 1).group
    assert live.presences == [(0, range(1))]
    assert rest.presences == [(0, [0, 2]), (5, [0, 1])]


CLEAN = "slot,ue,event\n0,1,leave\n30,1,join\n60,0,leave\n"


def run_with_file(tmp_path, text, encoding="utf-8"):
    (tmp_path / "p.csv").write_text(text, encoding, newline="")
    return api.run({"slots": 100, "presence_file": str(tmp_path / "p.csv")}, ues=2)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (
            "Who was here\r\n\r\n" + CLEAN.upper().replace(",", ";").replace("\n", "\r\n;;\r\n"),
            "utf-16",
        ),
        ('"Event"\t"UE"\t"Slot"\nleave\t0\t60\njoin\t1\t30\nleave\t1\t0', "utf-8-sig"),
    ],
)
def test_a_presence_file_may_be_saved_in_any_usual_way(tmp_path, text, encoding):
    summary = run_with_file(tmp_path, text, encoding)
    assert [ue["slots_present"] for ue in summary["ues"]] == [60, 70]
    assert summary["no_floor_reason"] == "UEs join and leave"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,leave\n", "no header"),
        (CLEAN + "5,1,stay\n", "line 5: give a slot"),
        (CLEAN + "-5,1,join\n", "line 5: give a slot"),
        (CLEAN + "5,2,join\n", "UE 2 is not among the cell's 2"),
    ],
)
def test_a_bad_presence_file_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        run_with_file(tmp_path, text)


def test_the_advice_for_a_presence_file_of_a_larger_cell_works(tmp_path):
    with pytest.raises(InputError) as refusal:
        run_with_file(tmp_path, CLEAN + "5,2,join\n")
    key, text = split_setting(shlex.split(str(refusal.value).partition("--set")[2])[0], "--set")
    table = {"slots": 100, "presence_file": str(tmp_path / "p.csv")}
    summary = api.run(table, ues=2, settings={key: parse_value(text)})
    assert [ue["slots_present"] for ue in summary["ues"]] == [100, 100]


def test_present_counts_in_the_cell_as_it_is_resized():
    keys = {"group.present": 30, "group.changes": [{"slot": 5, "present": 50}]}
    (group,) = configure(None, ues=50, settings=keys).scenario.group
    assert group.presences == [(0, range(30)), (5, range(50))]
    larger = {"group": [{"count": 30, "present": 25}]}
    assert configure(larger, ues=4, settings={"group.present": 2}).scenario.ues == 4
