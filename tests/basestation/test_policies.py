"""Each policy on a slot worked by hand, and what holds for all of them."""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from basestation import SlotView
from basestation.cell import Cell
from basestation.policies.catalogue import POLICIES
from deploy.scenario.quantizer import PAPER_RADIO
from deploy.scenario.signalling import why_not_policy
from protocol.errors import PeerError, RunError
from protocol.radio import Radio
from protocol.scenario import CellSettings
from protocol.schemes import SCHEMES
from tests.rig import job_for, run_logged

# Gains of 0.1 and 1, where z fragments cost (2^z − 1)/x watts: 0, 10, 30, 70 and 0, 1, 3, 7.
# A peak of 10 W allows rate 1 in the poor state and 3 in the good one.
RADIO = Radio(CellSettings(bandwidth_mhz=2, rates=(0, 1, 2, 3), states_db=(-10, 0), edges_db=(-5,)))


def policy(name, **options):
    kind = POLICIES.find(name)
    return kind(RADIO, np.array([10.0, 50.0, 100.0]), kind.Options(**options))


def view(**reports):
    reports = {key: np.array(values, float) for key, values in reports.items()}
    known = {"peak_bids": np.array([1, 3, 3]), "budget_slots": np.array([10, np.nan, np.nan])}
    return SlotView(0, np.array([0, 1, 1]), np.array([1, 3, 2]), reports, **known)


def test_fixed_price_grants_the_rate_of_most_value_at_a_price_that_rises_with_the_wait():
    """The budgets are 10 slots, and twice the mean targets of 50 and 100. The typical price is 4 W,
    so w is 4·Q·(W/B)·B/(B − W + 1): 16, 3 and 0.5 W."""
    fixed = policy("fixed-price", level=1, queue_exponent=1, age_exponent=1)
    seen = view(queue=[1, 75, 25], head_age=[8.8, 1, 1])
    assert 4 * fixed.prices(seen) == pytest.approx([16, 3, 0.5])
    assert fixed.scores(seen) == pytest.approx([16 - 10, 2 * 3 - 3, 0])
    assert [fixed.grant(seen, ue) for ue in range(3)] == [1, 2, 0]
    seen.requests = [2]
    assert fixed.grant(seen, 2) == 1
    ages = range(1, 40)
    prices = [fixed.prices(view(queue=[1] * 3, head_age=[age] * 3))[0] for age in ages]
    assert (np.diff(prices) > 0).all()


def test_max_rate_ranks_by_the_bid():
    assert policy("max-rate").scores(view()).tolist() == [1, 3, 2]


def test_surplus_is_rate_times_marginal_power_less_power():
    ln2 = math.log(2)
    expected = [1 * 20 * ln2 - 10, 3 * 8 * ln2 - 7, 2 * 4 * ln2 - 3]
    assert policy("surplus").scores(view()) == pytest.approx(expected)


def test_net_value_takes_the_mean_of_this_bids_worth_and_the_usual():
    net_value, ln2 = policy("net-value"), math.log(2)
    assert net_value.scores(view()) == pytest.approx(policy("surplus").scores(view()))
    # UE 1 has valued a fragment at 8·ln 2, and now does at 2·ln 2. Its usual worth is 4·ln 2.
    later = SlotView(1, np.array([0, 1, 1]), np.array([0, 1, 0]), {})
    assert net_value.scores(later)[1] == pytest.approx(math.sqrt(2 * 4) * ln2 - 1)


def test_m_lwdf_is_peak_rate_times_age_over_target():
    scores = policy("m-lwdf").scores(view(head_age=[8, 10, 30]))
    assert scores == pytest.approx([1 * 8 / 10, 3 * 10 / 50, 3 * 30 / 100])


def test_the_exponential_rule_discounts_by_the_root_of_the_mean_urgency():
    # a·W is 9, 2 and 1, with mean 4.
    scores = policy("exp-rule").scores(view(head_age=[18, 20, 20]))
    assert np.exp(scores) == pytest.approx(np.array([1, 3, 3]) * np.exp([9 / 3, 2 / 3, 1 / 3]))


def test_max_weight_is_peak_rate_times_queue():
    assert policy("max-weight").scores(view(queue=[20, 5, 2])).tolist() == [20, 15, 6]


def test_proportional_fair_divides_by_the_rate_served():
    fair = policy("proportional-fair", window_slots=4)
    fair.scores(view())
    fair.granted(view(), 1, 3)  # from ⅓ each to ¼, ¼ + ¾ and ¼
    assert fair.scores(view()) == pytest.approx([4, 3, 8])


def test_round_robin_prefers_the_next_id():
    robin = policy("round-robin")
    robin.granted(view(), 1, 3)
    assert np.argsort(-robin.scores(view())).tolist() == [2, 0, 1]


def test_drift_plus_penalty_weighs_rate_against_power():
    drift = policy("drift-plus-penalty", v=10, queue_weight=5, initial=0.6)
    seen = view(queue=[1, 3, 2], packets=[1, 1, 1], arrived=[1, 1, 1])
    # Z = 6 + 1/D − 1, and Q/δ = 1/D. With the typical price of 4 W, w = 4·(Z/10 + 5/D).
    w = [4 * (0.51 + 0.5), 4 * (0.502 + 0.1), 4 * (0.501 + 0.05)]
    assert drift.scores(seen) == pytest.approx([0, 2 * w[1] - 3, 2 * w[2] - 3])
    assert drift.virtual_queues == pytest.approx([5.1, 5.02, 5.01])
    assert [drift.grant(seen, ue) for ue in range(3)] == [0, 2, 2]


def strong_cell(count):
    table = {"group": [{"count": count, "channel": {"mean_db": 99}}]}
    return Cell(job_for(table, settings=PAPER_RADIO).scenario, {})


def test_ties_fall_uniformly_and_independently():
    cell, winners = strong_cell(6), []
    for slot in range(20_000):
        cell.open(slot)
        cell.take(slice(0, 6), bytes([5, 4, 5, 5, 0, 5]), ())
        winners.append(cell.schedule().transmissions[0].ue)
    pairs = np.bincount(np.array(winners[::2]) * 6 + winners[1::2], minlength=36)
    tied = [first * 6 + second for first in (0, 2, 3, 5) for second in (0, 2, 3, 5)]
    assert pairs[tied].sum() == 10_000
    assert stats.chisquare(pairs[tied]).pvalue > 0.001


@given(
    st.lists(
        st.tuples(st.integers(0, 7), st.sampled_from([-np.inf, -1, 0, 2.5, np.inf])), min_size=1
    )
)
def test_the_winner_has_the_highest_score_among_those_that_bid(ues):
    bids, scores = zip(*ues, strict=True)
    cell = strong_cell(len(ues))
    cell.policy.scores = lambda _: scores
    cell.open(0)
    cell.take(slice(0, len(ues)), bytes(bids), ())
    won = [(sent.granted > 0, scores[sent.ue]) for sent in cell.schedule().transmissions]
    assert won == sorted((True, score) for bid, score in ues if bid)[-1:]


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        ([1, np.nan], "not a number"),
        ([[1], [2]], "one number for each"),
        (None, "one number for each"),
    ],
)
def test_scores_that_rank_nothing_are_blamed_on_the_policy(scores, message):
    cell = strong_cell(2)
    cell.policy.scores = lambda _: scores
    cell.open(0)
    cell.take(slice(0, 2), bytes([3, 3]), ())
    with pytest.raises(RunError, match=f"the policy max-rate failed .*{message}"):
        cell.schedule()


def test_a_slot_without_a_bid_is_idle():
    cell = strong_cell(2)
    cell.open(0)
    assert cell.schedule().transmissions == ()


@given(st.lists(st.integers(0, 3), min_size=1, max_size=4))
def test_just_the_bids_beyond_the_peak_power_are_refused(bids):
    # In the lowest state the peak power allows 2 fragments.
    cell = Cell(
        job_for(
            {"group": [{"count": 4, "channel": {"mean_db": -99}}]}, settings=PAPER_RADIO
        ).scenario,
        {},
    )
    cell.open(0)
    with pytest.raises(PeerError) if max(bids) > 2 else contextlib.nullcontext():
        cell.take(slice(0, len(bids)), bytes(bids), ())


@pytest.mark.parametrize("scheme", ["per-slot", "standing", "bsr"])
def test_a_cap_for_every_group_is_a_lower_peak_and_a_cap_for_one_holds_that_one(scheme):
    def run(settings):
        options = {"policy": "round-robin", "signalling": scheme, "slots": 600}
        return run_logged({"group": [{"count": 2}, {"count": 2}]}, settings=settings, **options)

    capped, lower_peak = (run({key: 1.0})[0] for key in ("group.power_cap_w", "cell.peak_power_w"))
    assert capped["digest"] == lower_peak["digest"]
    radio, highest_w = Radio(CellSettings()), [0, 0]
    for _, ue, bid, state, *_ in run({"group.1.power_cap_w": 1.0})[1].slot_rows:
        highest_w[ue // 2] = max(highest_w[ue // 2], radio.radiated_w[state, bid])
    assert highest_w[0] > 1 >= highest_w[1] > 0.9


def test_m_lwdf_and_the_exponential_rule_may_divide_by_the_mean_rate():
    first, second = view(head_age=[10, 50, 100]), view(head_age=[10, 50, 100])
    second.peak_bids = np.array([3, 3, 1])  # so the means are 2, 3 and 2
    m_lwdf = policy("m-lwdf", mean_rate_slots=100)
    exp_rule = policy("exp-rule", mean_rate_slots=100, weight=0)
    assert m_lwdf.scores(first) == pytest.approx([1, 1, 1])
    assert m_lwdf.scores(second) == pytest.approx([3 / 2, 1, 1 / 2])
    exp_rule.scores(first)
    assert np.exp(exp_rule.scores(second)) == pytest.approx([3 / 2, 1, 1 / 2])


WITH_MEAN_RATE = {"mean_rate_slots": 100}
POLICY_OPTIONS = [
    *((name, {}) for name in POLICIES.built_in),
    *(("m-lwdf", WITH_MEAN_RATE), ("exp-rule", WITH_MEAN_RATE)),
]


@pytest.mark.parametrize(
    ("name", "options", "scheme"),
    [
        pytest.param(name, options, scheme.name, marks=[pytest.mark.long] * scheme.has_reports)
        for name, options in POLICY_OPTIONS
        for scheme in SCHEMES.values()
        if not why_not_policy(name, scheme)
    ],
)
def test_absent_ues_change_no_schedule(name, options, scheme):
    def digest(count):
        group = {"count": count, "present": 10, "traffic": {"packets_per_ms": 0.2}}
        table = {"cell": {"policy_options": options}, "group": [group]}
        return run_logged(table, policy=name, signalling=scheme, slots=300)[0]["digest"]

    assert digest(20) == digest(10)


@pytest.mark.parametrize(
    ("name", "options"), [each for each in POLICY_OPTIONS if each[0] != "round-robin"]
)
def test_a_ue_that_joins_is_scored_as_at_the_start_of_a_run(name, options):
    chance = np.random.default_rng(1)

    def play(policies, slots):
        for slot in slots:
            fields = ("queue", "packets", "arrived", "head_age")
            seen = view(**{field: chance.integers(1, 9, 3) for field in fields})
            seen.slot, seen.prices_w = slot, np.ones(3)
            seen.bids = seen.peak_bids = chance.integers(1, [2, 4, 4])
            yield [each.scores(seen).tolist() for each in policies]
            for each in policies:
                each.granted(seen, slot % 3, 1)

    used, fresh, undisturbed = (policy(name, **options) for _ in range(3))
    list(play([used, undisturbed], range(50)))
    used.joined(1)
    for scores, as_new, as_before in play([used, fresh, undisturbed], range(50, 200)):
        assert scores == [as_before[0], as_new[1], as_before[2]]
