"""A UE's account of its bid, against the bid that it sent."""

import math

import numpy as np
import pytest

import slotbid
from protocol.codec import decode_uplink, encode
from tests.rig import Net, device_for
from ue.telemetry import detail_of

BUSY = {"group.traffic.packets_per_ms": 0.4, "group.delay_ms": 15, "cell.outage": False}
CELLS = {
    "busy": BUSY,
    "a long target, which pds learns to scale": BUSY | {"group.delay_ms": 300},
    "no credit": BUSY | {"group.delay_ms": 2},
    "circuit power": BUSY | {"group.delay_ms": 60, "cell.circuit_power_w": 0.8},
    "uneven rates": BUSY | {"group.delay_ms": 40, "cell.rates": [0, 4, 5, 7, 12]},
    "a loss target": BUSY | {"group.delay_ms": 100, "group.buffer_packets": 4},
    "joins": BUSY | {"group.present": 2, "group.changes": [{"slot": 90, "present": 4}]},
}


def explained_slots(slots, ues=4, **options):
    """For each UE in each slot: its detail after the wire, and the base station's decision."""
    net = Net(ues=ues, slots=slots, **options)
    link = net.join(ues)
    net.until_slot(1)
    net.station.pause(net.now)
    for _ in range(slots - 3):
        net.station.step(net.now)
        net.until(lambda: net.station.phase == "paused")
        for ue in np.flatnonzero(net.station.presence.is_present).tolist():
            detail = decode_uplink(encode(detail_of(link.device, ue)))
            yield detail, net.station.cell.decisions[-1]


@pytest.mark.long_after_first
@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("learner", ["pds", "price"])
def test_the_least_sum_of_a_look_up_is_at_the_rate_that_was_bid(learner, cell):
    rates, bids = CELLS[cell].get("cell.rates", range(8)), set()
    for detail, decision in explained_slots(500, learner=learner, settings=CELLS[cell]):
        told = detail.explanation
        assert (detail.slot, told.state) == (decision.slot, decision.states[detail.ue])
        assert told.best_rate == told.bid == rates[decision.bids[detail.ue]]
        bids.add(told.bid)
    assert len(bids) > 3


def random_cell(seed):
    rng = np.random.default_rng(seed)
    rates = [0, *sorted(rng.choice(np.arange(1, 16), rng.integers(1, 8), replace=False).tolist())]
    return {
        "seed": seed,
        "cell.rates": rates,
        "cell.outage": False,
        "cell.circuit_power_w": rng.choice([0, rng.uniform(0, 2)]),
        "cell.bandwidth_mhz": rng.uniform(5, 40),
        "group.delay_ms": 10 ** rng.uniform(0.5, 3),
        "group.channel.mean_db": rng.uniform(-10, 20),
        "group.traffic.packets_per_ms": rng.uniform(0.05, 0.6),
    }


@pytest.mark.long
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("learner", ["pds", "price"])
def test_the_least_sum_is_at_the_bid_in_a_random_cell(learner, seed):
    for detail, _ in explained_slots(300, ues=2, learner=learner, settings=random_cell(seed)):
        assert detail.explanation.best_rate == detail.explanation.bid


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("learner", "options"),
    [
        ("as-assumed", {"pure_learning_slots": 20}),
        ("as-printed", {}),
        ("literal", {}),
    ],
)
def test_the_papers_learners_bid_the_least_sum_and_then_make_the_update_they_told(learner, options):
    settings, before, moves = BUSY | {"group.learner_options": options}, None, 0
    for detail, decision in explained_slots(120, ues=2, learner=learner, settings=settings):
        told, multiplier = detail.explanation, detail.outcome.counters.multiplier
        assert told.best_rate == told.bid == decision.bids[detail.ue]
        if detail.ue == 0:
            if before:
                words = before.reasons.multiplier_update.split()
                promised = float(words[words.index("to") + 1].replace(",", ""))
                assert multiplier == pytest.approx(promised, rel=1e-3)
                moves += multiplier > 0
            before = told
    assert moves > 10


def test_without_urgency_the_terms_of_pds_are_its_powers_and_its_value_function():
    device = device_for(ues=1, settings=BUSY | {"group.delay_ms": 10})
    states = np.random.default_rng(1).integers(3, 8, 3_000).tolist()
    checked = 0
    for slot, state in enumerate(states):
        (bid,) = device.step(slot, bytes([state]))
        learnt, urgency, _ = device.learner._lookups[0] or (None, math.inf, None)
        if urgency < 1.002 and learnt.values is device.learner.learnt().values:
            detail = detail_of(device, 0)
            told, (curve,) = detail.explanation, detail.outcome.value_function.curves
            gain = 10 ** (device._welcome.cell.states_db[state] / 10)
            terms = told.reasons.terms
            assert terms["power"] == pytest.approx([(2 ** (r / 5) - 1) / gain for r in told.rates])
            left = [curve[told.queue - rate] for rate in told.rates]
            assert terms["value left"] == pytest.approx(left, rel=1e-4, abs=1e-6)
            checked += 1
        device.transmit(bid or None)
    assert checked > 30


class Frugal(slotbid.Learner):
    def bid(self, seen):
        self.multiplier += 1
        return min(seen.rates, key=lambda rate: abs(rate - seen.state / 2))

    def bid_terms(self, seen):
        return {"distance": np.abs(np.array(seen.rates) - seen.state / 2)}

    def queue_value(self, state, queue):
        return queue * state


class Priced(slotbid.Learner):
    def price(self, seen):
        return self.rng.uniform(0.1, 1)


@pytest.mark.parametrize("learner", [Frugal, Priced])
def test_a_plug_in_supplies_its_terms(learner):
    seen = list(explained_slots(40, ues=2, learner=learner, settings=BUSY))
    assert all(d.explanation.best_rate == slot.bids[d.ue] for d, slot in seen)
    assert any(detail.explanation.bid for detail, _ in seen)
    detail, _ = seen[-1]
    if learner is Frugal:
        assert detail.outcome.value_function.curves[3][:3] == (0, 3, 6)
        words = detail.explanation.reasons.multiplier_update
        assert f"from {detail.slot} to {detail.slot + 1}" in words


@pytest.mark.parametrize(
    "terms", [lambda n: 1 / 0, lambda n: {"a": [1] * (n + 1)}, lambda n: {"a": [math.nan] * n},
              lambda n: {"a" * 99: [1] * n}, lambda n: {3: [1] * n}, lambda n: None],
)  # fmt: skip
def test_faulty_terms_are_named_on_the_page_and_fail_no_run(terms):
    class Faulty(Frugal):
        def bid_terms(self, seen):
            return terms(len(seen.rates))

    *_, (detail, _) = explained_slots(6, ues=1, learner=Faulty)
    assert detail.explanation.best_rate is None
    assert "the learner Faulty" in detail.explanation.reasons.remark


def test_a_plug_in_whose_own_attribute_has_the_name_of_a_hook_still_runs():
    class Older(Frugal):
        queue_value = 0.3

    assert slotbid.run(learner=Older, ues=1, slots=50)["complete"]
    *_, (detail, _) = explained_slots(6, ues=1, learner=Older)
    assert detail.explanation.best_rate is not None
    assert "the learner Older" in detail.explanation.reasons.remark


def test_a_shifted_bid_is_the_honest_one_moved_within_what_is_feasible():
    settings, moved = BUSY | {"group.bid_shift": 2}, 0
    for detail, decision in explained_slots(60, learner="price", settings=settings):
        told = detail.explanation
        expected = min(told.best_rate + 2, told.rates[-1]) if told.best_rate else 0
        assert decision.bids[detail.ue] == told.bid == expected
        moved += told.bid != told.best_rate
    assert moved


def test_a_shift_is_refused_where_the_ues_make_no_bids():
    with pytest.raises(slotbid.InputError, match="bid_shift"):
        slotbid.run(signalling="standing", settings={"group.bid_shift": 1})
