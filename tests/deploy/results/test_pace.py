"""What a run says of a slow network, on a virtual clock. Its advice is followed."""

import re

import pytest

from deploy.results.diagnosis.pace import early_warning, round_trips_are_known
from deploy.results.diagnosis.result import result_of
from deploy.results.terminal.result import headlines
from protocol.summary import Summary
from tests.rig import Net, SlowNet, run_logged

CELL = {"slots": 1_500, "group": [{"count": 4, "traffic": {"packets_per_ms": 0.2}}]}


def across(far_ms, jitter_ms=0, table=CELL, **options):
    net = SlowNet(table, **options)
    net.join_from("near", 2, 0.2)
    net.join_from("far", 2, far_ms, jitter_ms)
    net.until_slot(200)
    warning = early_warning(net.station)
    net.finish()
    return result_of(net.station, net.now, is_final=True).summary.as_dict(), warning


def pace_notes(summary):
    return [note for note in summary["notes"] if re.search("keep (the pace|up)", note)]


@pytest.mark.long_after_first
@pytest.mark.parametrize("clock", ["paced", "realtime"])
@pytest.mark.parametrize(("far_ms", "jitter_ms"), [(2.5, 0), (40, 10)])
@pytest.mark.parametrize("scheme", ["per-slot", "standing"])
def test_both_remedies_keep_the_pace(clock, far_ms, jitter_ms, scheme):
    keys = {"group.delay_ms": 400, "cell.report_delay_slots": 0, "cell.report_period_slots": 2}
    options = {clock: True, "signalling": scheme, "settings": keys}
    summary, warning = across(far_ms, jitter_ms, **options)
    (note,) = pace_notes(summary)
    assert "did not keep the pace because of the round trip" in note
    assert "to far (UE 2-3)" in note
    assert "--processes" not in note
    near, far = summary["processes"]
    assert (near["host"], near["late"], far["host"], far["first_id"]) == ("near", 0, "far", 2)
    assert far["round_trip_ms"] == pytest.approx(far_ms, abs=0.02 * far_ms + jitter_ms)
    assert far["late"] > 700

    advice = warning.sentence()
    delay_slots = int(re.search(r"standing --set cell.report_delay_slots=(\d+) ", advice)[1])
    standing = {"signalling": "standing"}
    standing["settings"] = keys | {"cell.report_delay_slots": delay_slots}
    for remedy in (standing, {"speed": float(re.search(r"--speed (\S+)", advice)[1])}):
        summary, warning = across(far_ms, jitter_ms, **options | remedy)
        assert (pace_notes(summary), warning, summary["targets_met"]) == ([], None, 4)
        assert [process["late"] for process in summary["processes"]] == [0, 0]


def test_a_slow_start_does_not_inflate_the_remedy():
    net = SlowNet(CELL, realtime=True)
    link = net.join_from("far", 4, 150)
    net.until_slot(200)
    net.set_round_trip(link, 10)
    while not round_trips_are_known(net.station, net.now):
        net.step()
    warning = early_warning(net.station)
    round_trip_ms = float(re.search(r"which is (\S+) ms", warning.finding)[1])
    assert round_trip_ms == pytest.approx(10, rel=0.02)
    (note,) = pace_notes(net.finish())
    for text in (warning.advice, note):
        delay_slots = int(re.search(r"report_delay_slots=(\d+)", text)[1])
        assert delay_slots == pytest.approx(1.2 * 1.5 * 10 + 2, abs=1)


def test_a_paced_cell_that_catches_up_gets_no_warning():
    summary, warning = across(8, paced=True, signalling="standing")
    assert (pace_notes(summary), warning) == ([], None)


@pytest.mark.parametrize("scheme", ["per-slot", "standing"])
def test_the_wait_for_a_silent_process_is_not_blamed_on_the_host(scheme):
    net = Net(CELL, paced=True, signalling=scheme, lost_after_s=1.0)
    net.join(2)
    link = net.join(2)
    net.until_slot(100)
    net.cut.add(link)
    notes = " ".join(net.finish()["notes"])
    assert "the cell waited 1 s for a silent process" in notes
    assert "did not keep up" not in notes


def test_the_remedy_says_what_it_takes_and_costs():
    table = CELL | {"slots": 300}
    options = {"paced": True, "policy": "m-lwdf", "settings": {"group.delay_ms": 12}}
    (note,) = pace_notes(across(10, table=table, **options)[0])
    assert "--learner price --policy max-value" in note
    assert "puts the 12 ms target of group g0 out of reach" in note
    (note,) = pace_notes(across(900, table=table, paced=True)[0])
    assert "--signalling" not in note


def test_speed_changes_only_how_long_a_run_takes():
    net = Net(CELL, paced=True, speed=4)
    net.join(4)
    assert net.finish()["digest"] == run_logged(CELL)[0]["digest"]
    assert net.log.events[-1].time_s == pytest.approx(1.5 / 4)


@pytest.mark.parametrize("scheme", ["per-slot", "standing"])
def test_each_outage_is_named_with_its_host(scheme):
    net = Net(CELL, signalling=scheme)
    net.join(2, host="steady")
    link = net.join(2, host="sh\x1baky")
    for slot in (100, 400):
        net.until_slot(slot)
        net.kill(link)
        net.until_slot(slot + 150)
        if slot == 100:
            net.connect(link)
    summary = net.finish()
    lost, returned, again = (e.slot for e in net.log.events if e.kind in ("lost", "returned"))
    start = "UE 2-3 on sh\\x1baky was lost at slot"
    assert f"{start} {lost}, and returned after {returned - lost} slots." in summary["notes"]
    assert f"{start} {again}, and did not return." in summary["notes"]
    slots_lost = returned - lost + 1_500 - again
    assert [process["slots_lost"] for process in summary["processes"]] == [0, slots_lost]
    assert re.match(
        rf"sh\\x1baky: .* lost for {slots_lost:,} slots",
        headlines(Summary.from_dict(summary))["Host 1"],
    )
