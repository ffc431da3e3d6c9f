"""Scheduling requests and buffer status reports, held against the rules of TS 38.321."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import slotbid
from deploy.scenario.config import configure
from deploy.scenario.quantizer import PAPER_RADIO
from protocol.buffer_sizes import BUFFER_SIZES_BYTES, BufferSizes
from protocol.scenario import CellSettings
from tests.rig import Net, balanced, compare_here, job_for, run_logged
from tests.signalling.cells import periodic_cells

# TS 38.321, table 6.1.3.1-1.
TABLE = (
    0, 10, 14, 20, 28, 38, 53, 74, 102, 142, 198, 276, 384, 535, 745, 1038, 1446, 2014, 2806, 3909,
    5446, 7587, 10570, 14726, 20516, 28581, 39818, 55474, 77284, 107669, 150000,
)  # fmt: skip
REQUEST = "request"


def test_the_table_of_buffer_sizes_is_the_standards():
    assert BUFFER_SIZES_BYTES == TABLE


@given(st.integers(1, 10**7), st.integers(0, 3_000))
def test_an_index_is_the_first_whose_bytes_hold_the_queue(fragment_bits, queue):
    sizes, queue_bytes = (
        BufferSizes(CellSettings(fragment_bits=fragment_bits)),
        queue * fragment_bits / 8,
    )
    index = sizes.index(queue)
    assert index == next((k for k, most in enumerate(TABLE) if queue_bytes <= most), 31)
    assert sizes.fragments[index] >= queue or (index == 31 and sizes.fragments[31] >= 7)


def lone_ue(folder, fragments_by_slot, slots, **cell):
    """Its channel allows every rate. Gives its grants, its reports, and its part of the summary."""
    lines = [f"{slot},{250 * fragments}" for slot, fragments in fragments_by_slot.items()]
    (folder / "packets.csv").write_text("\n".join(["time_ms,bytes", *lines]))
    traffic = {"model": "trace", "file": str(folder / "packets.csv"), "duration_ms": 1_000}
    traffic |= {"time_column": "time_ms", "size_column": "bytes"}
    group = {"count": 1, "channel": {"mean_db": 90}, "traffic": traffic}
    table = {"slots": slots, "cell": cell, "group": [group]}
    summary, log = run_logged(table, signalling="bsr", settings=PAPER_RADIO)
    grants = {slot: cell.get("rates", range(8))[bid] for slot, _, bid, *_ in log.slot_rows if bid}
    reports = {
        slot: REQUEST if alone else (code % 32, padding)
        for slot, _, alone, code, padding in log.report_rows
    }
    return grants, reports, summary


def test_a_sequence_that_is_worked_out_by_hand(tmp_path):
    """A fragment is 250 bytes, and the UE's turn is each 20th slot. A request in slot n takes
    effect in n + 4, and a BSR in n + 5. A BSR below is its index and the padding beside it."""
    arrivals = {3: 13, 50: 1, 80: 9, 86: 2, 120: 100}
    grants, reports, summary = lone_ue(tmp_path, arrivals, 170)
    steps = [
        # 12 fragments are left, which are at most 3,909 bytes. So 15 are granted.
        ({24: 1, 29: 7, 30: 7, 31: 1}, {20: REQUEST, 24: (19, 0), 30: (0, 2), 31: (0, 1)}),
        ({64: 1}, {60: REQUEST, 64: (0, 0)}),
        # The packet of slot 86 triggers nothing, until the 8 known fragments have been sent.
        ({84: 1, 89: 7, 90: 1}, {80: REQUEST, 84: (17, 0)}),
        ({104: 1, 109: 1}, {100: REQUEST, 104: (11, 0)}),
        # 99 are reported as 114. Ten slots later, 57 are left, and are reported as 58.
        ({124: 1} | dict.fromkeys(range(129, 143), 7), {120: REQUEST, 124: (25, 0), 134: (23, 0)}),
        ({143: 2}, {143: (0, 1)}),
    ]
    assert grants == {slot: rate for step, _ in steps for slot, rate in step.items()}
    assert reports == {slot: report for _, step in steps for slot, report in step.items()}
    (ue,), signalling = summary["ues"], summary["signalling"]
    assert (ue["fragments_sent"], ue["fragments_padded"], ue["fragments_queued"]) == (125, 4, 0)
    assert ue["delay_mean_ms"] == pytest.approx((28 + 15 + 11 + 24 + 24) / 5)
    assert (signalling["reports_with_data"], signalling["reports_alone"]) == (9, 5)
    assert signalling["uplink_bits"] == pytest.approx((9 * 5 + 5) / 170)
    # Padding costs what data would.
    energy = sum((2 ** (rate / 5) - 1) / 10**0.318 for rate in grants.values())
    assert summary["power_mean_w"] == pytest.approx(energy / 170)


def test_a_ue_repeats_its_request_at_each_turn_and_is_not_served_twice(tmp_path):
    """The requests of slots 4 and 9 are sent before those slots' grants are known."""
    timers = {"sr_period_slots": 1, "bsr_retry_slots": 3}
    grants, reports, summary = lone_ue(tmp_path, {0: 3}, 30, **timers)
    assert grants == {4: 1, 9: 2}
    assert reports == dict.fromkeys([0, 1, 2, 3, 7, 8], REQUEST) | {4: (13, 0), 9: (0, 0)}
    assert summary["signalling"]["reports_alone"] == 8


@pytest.mark.parametrize("slots", [10, 30])
def test_a_queue_below_the_lowest_rate_is_padded_in_the_last_slot_too(tmp_path, slots):
    grants, _, summary = lone_ue(tmp_path, {0: 5}, slots, rates=[0, 4, 8])
    assert grants == {4: 4, 9: 4}
    assert (summary["ues"][0]["fragments_sent"], summary["padding_share"]) == (5, 3 / 8)


class Ledger:
    """One UE as the base station should see it: for each fragment, when it was first reported."""

    def __init__(self):
        self.first_reported, self.granted, self.is_requesting = [], {}, False

    def granted_before(self, slot):
        return sum(rate for granted_slot, rate in self.granted.items() if granted_slot < slot)

    def known(self, slot):
        return self.first_reported[self.granted_before(slot) :]

    def report(self, sent_slot, end):
        self.first_reported = (self.first_reported + [sent_slot] * end)[:end]


@settings(max_examples=25)
@given(periodic_cells("bsr"))
@pytest.mark.long
def test_a_policy_sees_the_known_queue_and_its_age_and_requests_come_first(table):
    net, seen = Net(table, settings={"cell.outage": False}), []
    net.join(4)
    cell, keys = net.station.cell, net.station.job.scenario.cell
    schedule = cell.schedule

    def log_decision():
        seen.append(({kind: list(each) for kind, each in cell.view.reports.items()}, schedule()))
        return seen[-1][1]

    cell.schedule = log_decision
    assert balanced(net.finish())
    (delay_slots, period_slots), ledgers = keys.report_timing, [Ledger() for _ in range(4)]
    tokens = 16
    for slot, (reports, decision) in enumerate(seen):
        for sent, ue, alone, code, _ in sorted(net.log.report_rows):
            period_end = -(-(sent + 1 - alone) // period_slots) * period_slots
            ledger = ledgers[ue]
            if period_end + delay_slots != slot:
                continue
            if not alone:
                ledger.report(sent, ledger.granted_before(sent + 1) + TABLE[code % 32] // 250)
            elif ledger.granted_before(sent) == ledger.granted_before(slot):
                ledger.is_requesting = True
                if not ledger.known(slot):
                    ledger.report(sent, ledger.granted_before(slot) + keys.rates[1])
        bids = []
        for ue, ledger in enumerate(ledgers):
            known = ledger.known(slot)
            age = slot + 1 - known[0] if known else 0
            assert all(reports[k][ue] == {"queue": len(known), "head_age": age}[k] for k in reports)
            fills = max(sum(0 < rate <= len(known) for rate in keys.rates), bool(known))
            bids.append(min(fills, cell.radio.top_bids[decision.states[ue]]))
        urgent = [bid * ledger.is_requesting for bid, ledger in zip(bids, ledgers, strict=True)]
        data, expected = [bid - each for bid, each in zip(bids, urgent, strict=True)], bids
        if any(urgent) and any(data):
            expected, tokens = (urgent, tokens - 2) if tokens > 0 else (data, tokens)
        tokens = min(tokens + 1, 16)
        if keys.subbands == 1:
            assert list(decision.bids) == expected
        for each in decision.transmissions:
            assert each.granted == bids[each.ue]
            if not each.failed:
                ledgers[each.ue].granted[slot] = keys.rates[each.granted]
                ledgers[each.ue].is_requesting = False


def test_a_request_takes_only_its_own_subband():
    heavy = {"count": 30, "traffic": {"packets_per_ms": 3}}
    light = {"count": 1, "traffic": {"model": "periodic", "period_ms": 200}}
    table = {"slots": 250, "cell": {"subbands": 2}, "group": [heavy, light]}
    _, log = run_logged(table, signalling="bsr", policy="max-weight", settings=PAPER_RADIO)
    grant_slot = max(slot for slot, ue, *_ in log.slot_rows if ue == 30)
    assert grant_slot == 214  # its turn is slot 210
    assert sum(slot == grant_slot for slot, *_ in log.slot_rows) == 2


def test_a_flood_of_requests_does_not_starve_data():
    meters = {"count": 100, "delay_ms": 500, "traffic": {"model": "periodic", "period_ms": 100}}
    cameras = {"count": 2, "delay_ms": 50, "traffic": {"packets_per_ms": 0.3}}
    summary = slotbid.run({"slots": 1_000, "group": [meters, cameras]}, signalling="bsr")
    assert summary["targets_met"] == 102


def test_requests_do_not_move_the_rotation_of_round_robin():
    voice = {"count": 1, "traffic": {"model": "periodic"}}
    saturated = {"count": 30, "channel": {"mean_db": 30}, "traffic": {"packets_per_ms": 1}}
    table = {"slots": 1_000, "group": [voice, saturated]}
    summary = slotbid.run(table, signalling="bsr", policy="round-robin", settings=PAPER_RADIO)
    turns = [ue["slots_won"] for ue in summary["ues"][1:]]
    assert max(turns) - min(turns) <= 2


def test_a_light_ue_does_not_starve_behind_long_queues():
    heavy = {"count": 2, "traffic": {"packets_per_ms": 3}}
    light = {"count": 1, "delay_ms": 30, "traffic": {"model": "periodic", "period_ms": 47}}
    table = {"slots": 1_500, "group": [heavy, light]}
    assert slotbid.run(table, signalling="bsr", policy="max-weight")["ues"][2]["target_met"]


@pytest.mark.long
def test_every_baseline_runs_on_it_and_tuning_keeps_a_timer_that_is_given():
    policies = ["m-lwdf", "exp-rule", "max-weight", "proportional-fair", "round-robin"]
    config = configure(None, ues=2, slots=400, settings={"cell.sr_period_slots": 10})
    rows = compare_here(config, [f"bsr+{policy}" for policy in policies], "none").rows
    assert {(row["signalling"], row["targets_met"]) for row in rows} == {("bsr", 2)}
    (tuned,) = compare_here(config, ["bsr+round-robin"], "full").rows
    assert tuned["power_mean_w"] < rows[-1]["power_mean_w"] / 1.5
    setting = dict(pair.split("=") for pair in tuned["setting"].split())
    timers = {key for key in setting if key.endswith("_slots")}
    assert timers == {"cell.bsr_period_slots", "cell.bsr_retry_slots"}


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"policy": "drift-plus-penalty"}, "packets, arrived in every slot; use --signalling per-"),
        ({"policy": "max-value"}, "use --signalling standing, or --policy m-lwdf"),
        ({"settings": {"cell.sr_period_slots": 0}}, "from 1 up to 100000"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(options, reason):
    with pytest.raises(slotbid.InputError, match=reason):
        slotbid.run(signalling="bsr", **options)


def test_a_record_holds_the_timers_and_gives_the_same_run(tmp_path):
    summary = slotbid.run(ues=3, slots=300, signalling="bsr", policy="net-value", out=tmp_path)
    assert "learn nothing" in summary["notes"][0]
    assert summary["wire"]["report_bits"] == 0
    assert "bsr_period_slots = 10\nbsr_retry_slots = 320\nsr_period_slots = 20\n" in (
        (tmp_path / "scenario.toml").read_text()
    )
    assert job_for(tmp_path / "scenario.toml").scenario.cell.report_timing == (4, 1)
    assert slotbid.run(tmp_path / "scenario.toml")["digest"] == summary["digest"]


def test_a_target_shorter_than_the_wait_for_a_request_is_pointed_out_and_missed():
    summary = slotbid.run(signalling="bsr", ues=4, slots=500, settings={"group.delay_ms": 8})
    assert "waits about 13.5 ms" in summary["notes"][0]
    assert summary["targets_met"] == 0
