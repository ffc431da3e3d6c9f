"""Power and delay leave out `warmup_slots`, and nothing else does."""

import msgpack
import numpy as np
import pytest

from basestation.peers.welcome import lacking_features
from deploy.results.diagnosis.result import result_of
from deploy.results.record.folder import open_record
from deploy.results.record.replay import cut_to
from deploy.scenario.config import configure
from deploy.scenario.file import to_toml
from deploy.scenario.stays import require_ues
from protocol.codec import encode
from protocol.errors import InputError
from protocol.messages import Sample
from protocol.radio import Radio
from protocol.summary import Summary
from tests.rig import Net, device_for, job_for, replayed, run_logged, welcome_for
from ue.queue import QueueWithWarmup
from ue.telemetry import warmup_counters

SLOTS, WARMUP = 300, 123
POWERS = ("power_mean_w", "power_signalling_w", "power_radiated_w", "power_true_w")
CELL = {"report_power_w": 0.05, "circuit_power_w": 0.1}
SCHEMES = {
    "per-slot": {"subbands": 2},
    "standing": {"report_delay_slots": 7, "report_period_slots": 4},
    "bsr": {"report_delay_slots": 3, "report_period_slots": 2},
}
# UE 1 is present only in the warm-up, UE 2 has a stay across its end, and UE 3 joins later.
GROUP = {
    "count": 4,
    "delay_ms": 20,
    "traffic": {"packets_per_ms": 0.3},
    "present": 3,
    "changes": [
        {"slot": 80, "present": [0]},
        {"slot": 101, "present": [0, 2]},
        {"slot": 200, "present": [0, 3]},
    ],
}


def scenario(scheme, **keys):
    cell = CELL | SCHEMES[scheme] | {"signalling": scheme}
    return {"slots": SLOTS, "cell": cell, "group": [GROUP]} | keys


def summary_of(table):
    return Summary.from_dict(run_logged(table)[0])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_figures_are_the_difference_of_two_runs_and_the_rest_is_unchanged(scheme):
    whole, first = (summary_of(scenario(scheme, slots=slots)) for slots in (SLOTS, WARMUP))
    later = summary_of(scenario(scheme, warmup_slots=WARMUP))
    assert (later.warmup_slots, later.digest) == (WARMUP, whole.digest)
    assert later.wire.uplink.slot == whole.wire.uplink.slot
    for own, end, start in zip(*([*s.ues, s.cell] for s in (later, whole, first)), strict=True):
        slots = end.slots_present - start.slots_present
        for key in POWERS:
            energies = [np.nan_to_num(getattr(ue, key)) * ue.slots_present for ue in (start, end)]
            expected = np.diff(energies)[0] / slots if slots else np.nan
            assert getattr(own, key) == pytest.approx(expected, nan_ok=True)
        for key in ("slots_present", "packets_arrived", "fragments_arrived", "fragments_sent"):
            assert getattr(own, key) == getattr(end, key)
            assert getattr(own, f"warmup_{key}") == getattr(start, key)
        assert own.delay_whole_run_ms == end.delay_mean_ms
    assert np.isnan([later.ues[1].delay_mean_ms, later.ues[1].delay_p95_ms]).all()
    assert [ue.verdict for ue in later.ues] == [ue.verdict for ue in whole.ues]
    assert later.cell.worst_miss_ratio == whole.cell.worst_miss_ratio
    arrived = whole.cell.fragments_arrived - first.cell.fragments_arrived
    sent = whole.cell.fragments_sent - first.cell.fragments_sent
    assert later.cell.unsent_factor == pytest.approx(max(arrived / sent, 1))
    reports = whole.signalling.reports_alone - first.signalling.reports_alone
    assert later.standalone_per_slot == reports / (whole.ue_slots - first.ue_slots)


def test_the_delay_is_that_of_the_later_packets_in_the_slot_log():
    """Each group's one UE gets a packet of three fragments in every period, from slot 0 on."""
    periods = (4, 10)
    traffics = [{"model": "periodic", "period_ms": each, "packet_bits": 6_000} for each in periods]
    table = {"slots": SLOTS, "warmup_slots": 120}
    table["group"] = [{"count": 1, "delay_ms": 30, "traffic": traffic} for traffic in traffics]
    result, log = run_logged(table)
    summary, pooled = Summary.from_dict(result), []
    for ue, period in zip(summary.ues, periods, strict=True):
        sent_in = [
            slot for slot, own, rate, *_ in log.slot_rows if own == ue.id for _ in range(rate)
        ]
        ends = sent_in[2::3] + [SLOTS - 1] * SLOTS  # a waiting packet counts with its age
        arrivals = zip(range(0, SLOTS, period), ends, strict=False)
        pooled += (delays := [end + 1 - slot for slot, end in arrivals if slot >= 120])
        assert ue.delay_mean_ms == pytest.approx(np.mean(delays))
        assert ue.delay_p95_ms == np.quantile(delays, 0.95, method="inverted_cdf")
    assert summary.cell.delay_mean_ms == pytest.approx(np.mean(pooled))


def test_a_grant_that_spans_the_end_of_the_warmup_sends_the_earlier_packet_first():
    queue = QueueWithWarmup(5)
    for slot, fragments in ((4, 3), (5, 2), (6, 2)):
        queue.add(slot, fragments)
    assert queue.send(7, 6) == 2
    assert queue.after_warmup.packets_by_delay(10) == {3: 1, 4: 1}
    assert queue.after_warmup.length == 1


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_layout_gives_the_same_figures(scheme):
    net = Net(table := scenario(scheme, warmup_slots=WARMUP))
    for count in (1, 1, 2):
        net.join(count)
    assert net.finish()["ues"] == run_logged(table)[0]["ues"]


def test_the_processes_of_an_open_cell_give_the_figures_of_its_replay():
    table = scenario("standing", warmup_slots=WARMUP, group=[{"count": 2, "delay_ms": 20}])
    net = Net(table, is_open=True)
    net.join()
    for slot in (60, 180, 250):  # one process leaves in the warm-up, and one spans its end
        link = net.join()
        net.until_slot(slot)
        net.up += [(net.route(link), frame) for frame in link.leave()]
        net.until_slot(slot + 20)
    for own, again in zip(net.finish()["ues"], replayed(net)["ues"], strict=True):
        for key in ("power_mean_w", "delay_mean_ms", "delay_p95_ms", "warmup_slots_present"):
            assert own[key] == pytest.approx(again[key])


@pytest.mark.parametrize("death_slot", [100, 119, 200])
def test_the_grants_that_a_dead_process_never_used_cost_nothing(death_slot):
    """A process that dies just before the warm-up ends is granted slots on both sides of that."""
    cell = {"signalling": "standing", "report_delay_slots": 20, "report_period_slots": 10}
    group = {"count": 2, "delay_ms": 60, "traffic": {"packets_per_ms": 0.8}}
    results = []
    for warmup_slots in (0, WARMUP):
        net = Net({"slots": SLOTS, "warmup_slots": warmup_slots, "cell": cell, "group": [group]})
        link, _ = net.join(), net.join()
        net.until_slot(death_slot)
        net.kill(link)
        results.append(net.finish()["ues"][0])
    power_w, whole, later = Radio(net.station.job.scenario.cell).power_w, *results
    grants = [(slot, bid, state) for slot, ue, bid, state, *_ in net.log.slot_rows if ue == 0]
    used = np.cumsum([bid for _, bid, _ in grants]) <= whole["fragments_sent"]
    after = [each for each, is_used in zip(grants, used, strict=True) if is_used]
    after = [(bid, state) for slot, bid, state in after if slot >= WARMUP]
    assert not used.all()
    assert later["fragments_sent"] - later["warmup_fragments_sent"] == sum(bid for bid, _ in after)
    energy = sum(power_w[state, bid] for bid, state in after)
    assert later["power_mean_w"] == pytest.approx(energy / (SLOTS - WARMUP))


def test_a_target_that_was_missed_in_the_warmup_stays_missed_and_the_note_quotes_the_whole_run():
    changes = [{"slot": 60, "channel": {"mean_db": 0}}]
    group = {"count": 1, "delay_ms": 5, "channel": {"mean_db": -60}, "changes": changes}
    net = Net({"slots": 200, "warmup_slots": 150, "group": [group], "cell": {"quantizer": "paper"}})
    net.join()
    (ue,) = net.finish()["ues"]
    assert (ue["verdict"], ue["delay_mean_ms"] < 5 < ue["delay_whole_run_ms"]) == ("missed", True)
    notes = result_of(net.station, net.now, is_final=True).summary.notes
    assert any(f"{ue['delay_whole_run_ms']:.1f} ms" in note for note in notes)


def test_a_run_that_is_stopped_in_the_warmup_gives_whole_figures_and_replays(tmp_path):
    net = Net(ues=2, slots=SLOTS, settings={"warmup_slots": WARMUP})
    net.join(2)
    net.until_slot(50)
    net.station.stop(net.now)
    stopped = net.finish()
    (file := tmp_path / "cut.toml").write_text(
        to_toml(cut_to(net.station.job.scenario, stopped["slots"]))
    )
    again, _ = run_logged(file)
    assert any("warm-up" in note for note in stopped["notes"])
    for key in ("warmup_slots", "digest", "power_mean_w"):
        assert stopped[key] == again[key]


def test_a_warmup_lengthens_a_default_run_and_must_leave_something_to_measure():
    assert job_for({"warmup_slots": 30_000}).scenario.slots == 50_000
    with pytest.raises(InputError, match="lower warmup_slots"):
        job_for({"warmup_slots": 10, "slots": 10})
    table = {"warmup_slots": 10, "group": [{"changes": [{"slot": 10, "present": 0}]}]}
    with pytest.raises(InputError, match="lower warmup_slots"):
        require_ues(configure(table).scenario)


def test_a_process_that_does_not_know_the_warmup_is_refused():
    welcomes = [welcome_for(job_for({"warmup_slots": slots})) for slots in (0, 1)]
    known = frozenset({"per-slot"})
    assert [lacking_features(each, known) for each in welcomes] == ["", "warmup_slots"]


def test_without_a_warmup_the_telemetry_has_no_key_for_it():
    sample = Sample(ues=(), warmup=warmup_counters(device_for(ues=1), slice(None)))
    assert msgpack.unpackb(encode(sample)) == {"type": "sample", "ues": []}


@pytest.mark.long
def test_daemons_print_record_and_report_the_warmup(slotbid, tmp_path):
    words = ("--ues", 2, "--slots", 1_200, "--set", "warmup_slots=700")
    assert "the first 700 slots" in slotbid("run", *words, "--out", "record").out
    recorded = open_record(tmp_path / "record").summary.as_dict()
    assert recorded["ues"] == slotbid.summary("record/scenario.toml", "--processes", 0)["ues"]
    slotbid("report", "record", "--out", "page.html")
    assert "the first 700 slots" in (tmp_path / "page.html").read_text()
