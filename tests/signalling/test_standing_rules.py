"""The rules of standing bids, held against what passes between the two ends."""

from collections import defaultdict
from itertools import pairwise

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deploy.scenario.config import configure
from deploy.scenario.quantizer import PAPER_RADIO
from deploy.scenario.signalling import with_timing
from protocol.codebook import codebook_for
from protocol.queue_levels import queue_levels
from tests.rig import Net, balanced, job_for, run_logged
from tests.signalling.cells import periodic_cells


def tapped(table):
    """Run a cell in one process. Gives each slot's decision, and the reports on the wire."""
    net, decisions, periods, answers = Net(table), [], {}, []
    link, cell = net.join(4), net.station.cell
    schedule, receive = cell.schedule, link.receive

    def log_decision():
        decisions.append(schedule())
        return decisions[-1]

    def log_frames(frame, now):
        replies = receive(frame, now)
        message = msgpack.unpackb(frame)
        if period := message if isinstance(message, list) else message.get("last_period"):
            periods[period[0]] = period
        answers.extend(each for each in map(msgpack.unpackb, replies) if isinstance(each, list))
        return replies

    cell.schedule, link.receive = log_decision, log_frames
    summary, reports = net.finish(), []
    for end, with_data, alone in answers:
        _, length, grants = periods[end]
        for place, code in with_data:
            offset, ue, _, _ = grants[place]
            reports.append((end, ue, end - length + offset + 1, code))
        reports += [(end, ue, end, code) for ue, code in alone]
    return summary, decisions, reports


@pytest.mark.long
@settings(max_examples=30)
@given(periodic_cells("standing"))
def test_each_bid_is_the_best_rate_at_the_last_report_whose_delay_has_passed(table):
    table["cell"]["outage"] = False
    summary, decisions, reports = tapped(table)
    cell = job_for(table).scenario.cell
    book, bands, sent = codebook_for(cell), cell.subbands, defaultdict(dict)

    def radiated_w(state, rate):
        return (2 ** (rate * bands / 5) - 1) / bands / 10 ** (cell.states_db[state] / 10)

    for slot, decision in enumerate(decisions):
        due = [each for each in reports if each[0] + cell.report_delay_slots <= slot]
        standing = {ue: (since, code) for _, ue, since, code in due}
        for ue, (state, bid) in enumerate(zip(decision.states, decision.bids, strict=True)):
            if ue not in standing:
                assert bid == 0
                continue
            since, code = standing[ue]
            price_code, queue_code = divmod(code, len(book.queue_levels))
            share = price_code / 63
            price_w = book.lowest_price_w ** (1 - share) * book.top_price_w**share
            known = book.queue_levels[queue_code]
            known -= sum(n for s, n in sent[ue].items() if s >= since)
            values = {
                rate: price_w * rate - radiated_w(state, rate) - cell.circuit_power_w * (rate > 0)
                for rate in cell.rates
                if rate <= max(known, 0) and radiated_w(state, rate) <= cell.peak_power_w
            }
            assert values[cell.rates[bid]] == pytest.approx(max(values.values()))
        for each in decision.transmissions:
            sent[each.ue][slot] = 0 if each.failed else cell.rates[each.granted]
    counts = summary["signalling"]
    assert counts["reports_with_data"] + counts["reports_alone"] == len(reports)
    bits = 11 if len(cell.rates) == 20 else 10
    assert counts["uplink_bits"] == pytest.approx(bits * len(reports) / (4 * 200))


@settings(max_examples=30)
@given(periodic_cells("standing"))
def test_nothing_is_granted_before_it_has_been_queued_for_the_report_delay(table):
    net, admitted = Net(table), defaultdict(list)
    link = net.join(4)
    net.until(lambda: link.has_joined)
    admit = link.device.admit

    def log_arrivals(*arguments, **options):
        arrivals = admit(*arguments, **options)
        for slot, ue, fragments in arrivals:
            admitted[ue] += [slot] * fragments
        return arrivals

    link.device.admit = log_arrivals
    # The first period was answered with the welcome, so its arrivals are still in the queues.
    for ue, queue in enumerate(link.device.queues):
        admitted[ue] = [0] * queue.arrived
    summary, cell, sent = net.finish(), table["cell"], defaultdict(int)
    for slot, ue, bid, _, _, failed, _ in net.log.slot_rows:
        if bid and not failed:
            sent[ue] += cell["rates"][bid]
            assert admitted[ue][sent[ue] - 1] + cell["report_delay_slots"] <= slot
    assert [ue["fragments_sent"] for ue in summary["ues"]] == [sent[ue] for ue in range(4)]
    assert balanced(summary)


@pytest.mark.parametrize(("delay_slots", "period_slots"), [(0, 1), (3, 4), (7, 2)])
def test_a_lone_packet_is_sent_the_report_delay_after_its_periods_end(delay_slots, period_slots):
    group = {"count": 1, "learner": "greedy", "channel": {"mean_db": 60}}
    group["traffic"] = {"model": "periodic", "period_ms": 25}
    cell = {"report_delay_slots": delay_slots, "report_period_slots": period_slots}
    _, log = run_logged(
        {"slots": 100, "cell": cell, "group": [group]}, signalling="standing", settings=PAPER_RADIO
    )
    ends = [-(-arrival // period_slots) * period_slots for arrival in (0, 25, 50, 75)]
    assert [slot for slot, ue, *_ in log.slot_rows if ue == 0] == [e + delay_slots for e in ends]


def test_the_default_codebook_and_timing():
    cell = job_for(signalling="standing").scenario.cell
    book = codebook_for(cell)
    assert book.queue_levels == (*range(1, 9), 11, 16, 22, 32, 45, 64, 90, 128)
    # The seventh fragment in the state of −1.59 dB, 512 times over, and quarter octaves below it.
    assert book.top_price_w == pytest.approx(512 * (2**1.4 - 2**1.2) * 10**0.159)
    assert book.prices_w()[59] == pytest.approx(book.top_price_w / 2)
    assert (cell.policy, cell.report_delay_slots, cell.report_period_slots) == ("max-value", 5, 5)


@pytest.mark.parametrize(
    ("target_ms", "slot_ms", "timing"),
    [(19, 1, (0, 1)), (39, 1, (1, 1)), (6, 0.1, (3, 3)), (900, 1, (20, 20))],
)
def test_the_timing_is_a_twentieth_of_the_shortest_target(target_ms, slot_ms, timing):
    table = {"cell": {"slot_ms": slot_ms}, "group": [{"delay_ms": 999}, {"delay_ms": target_ms}]}
    assert job_for(table, signalling="standing").scenario.cell.report_timing == timing


@pytest.mark.parametrize(
    ("buffer_packets", "traffic", "delay_slots"),
    [
        (10, {"model": "periodic", "period_ms": 1}, 0),  # it fills in 10 slots
        (160, {"model": "periodic", "period_ms": 0.5}, 1),
        (160, {"model": "on-off", "packets_per_ms": 0.5}, 4),
        (40, {"packets_per_ms": 0}, 20),
        (4, {"packets_per_ms": 0.001}, 2),
        (2_800, {"model": "live"}, 5),  # at 7 packets per slot, a quarter fills in 100 slots
    ],
)
def test_the_time_in_which_a_buffer_fills_is_a_target_too(buffer_packets, traffic, delay_slots):
    group = {"delay_ms": 1_000, "buffer_packets": buffer_packets, "traffic": traffic}
    setup = with_timing(configure({"group": [group]}, signalling="standing").scenario)
    assert setup.cell.report_timing == (delay_slots, max(delay_slots, 1))


def test_the_timing_suits_the_heaviest_traffic_of_a_run():
    changes = [{"slot": 9, "traffic": {"packets_per_ms": 1}}]
    table = {"group": [{"count": 1, "buffer_packets": 160, "changes": changes}]}
    assert job_for(table, signalling="standing").scenario.cell.report_timing == (2, 2)


@settings(max_examples=40)
@given(st.sets(st.integers(1, 255), min_size=1, max_size=63), st.integers(0, 1_000))
def test_a_queue_that_is_rounded_down_still_fills_the_same_rate(rates, delay_slots):
    keys = {"rates": [0, *sorted(rates)], "report_delay_slots": delay_slots}
    cell = with_timing(configure({"cell": keys}, signalling="standing").scenario).cell
    levels = queue_levels(cell)
    assert rates <= set(levels)
    assert all(low < high for low, high in pairwise(levels))
    assert all(high <= 2 * low for low, high in pairwise(levels) if high <= max(rates))
    assert levels[-1] >= sum(cell.report_timing) * max(rates)
    bits = cell.scheme.report_bits(cell).standalone
    assert 2 ** (bits - 1) < 64 * len(levels) <= 2**bits <= 2**13
