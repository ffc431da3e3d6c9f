"""Both readings of Algorithm 1, against slots worked by hand."""

import pytest

from protocol.radio import Radio
from protocol.scenario import CellSettings
from tests.rig import run_logged
from ue import Observation
from ue.learners.literal import AsAssumed, AsAssumedOptions, Literal, LiteralOptions

# Gains of 0.1 and 1, where z fragments cost (2^z − 1)/x watts: 0, 10, 30 and 0, 1, 3.
RADIO = Radio(
    CellSettings(
        bandwidth_mhz=2, peak_power_w=99, rates=(0, 1, 2), states_db=(-10, 0), edges_db=(-5,)
    )
)
# f(n) = 1/n and e(n) = 2/n, from a table of zeros.
PRINTED = {
    "value_step": 1, "value_decay": 1, "multiplier_step": 2, "multiplier_decay": 1,
    "initial_slope": 0, "initial_curvature": 0, "initial_multiplier": 4, "guard": 0,
}  # fmt: skip


def slot(learner, state, queue, arrived, wins):
    rate = learner.bid(Observation(0, state, queue, arrived, 0, 0, (0, 1, 2)[: queue + 1]))
    learner.learn(rate * wins)
    return rate


def test_five_slots_match_a_hand_calculation():
    learner = Literal(RADIO, 0.5, LiteralOptions(**PRINTED))

    # n = 1, δ = 2·0.5 = 1. Every value is 0, so it bids 0.
    # Ṽ(0,0) = 0 + 4·(2 − 1) + 0 − 0 = 4, and λ = 4 + 2·(0 − 1) = 2.
    assert slot(learner, state=1, queue=2, arrived=2, wins=False) == 0
    assert (learner.values, learner.multiplier) == ({(0, 0): 4}, 2)

    # n = 2, δ = 1. Ṽ(2,1) = ½·(0 + 2·(4 − 1) + 0 − 4) = 1, and λ = 2 + 1·(2 − 1) = 3.
    assert slot(learner, state=1, queue=4, arrived=2, wins=False) == 0
    assert (learner.values[2, 1], learner.multiplier) == (1, 3)

    # n = 3, δ = ⅔. Ṽ(4,1) = ⅓·(0 + 3·(4 − ⅔) + 0 − 4) = 2, and λ = 3 + ⅔·(4 − ⅔) = 47/9.
    assert slot(learner, state=1, queue=4, arrived=0, wins=False) == 0
    assert (learner.values[4, 1], learner.multiplier) == pytest.approx((2, 47 / 9))

    # n = 4, δ = ½. Rates 0, 1 and 2 cost 0 + 2, 1 + 0 and 3 + 1, so it bids 1, and wins.
    # Ṽ(4,1) = ¾·2 + ¼·(1 + 47/9·3.5 − 4) = 383/72, and λ = 47/9 + ½·3.5 = 251/36.
    assert slot(learner, state=1, queue=4, arrived=0, wins=True) == 1
    assert (learner.values[4, 1], learner.multiplier) == pytest.approx((383 / 72, 251 / 36))

    # n = 5, δ = 0.4, from the post-decision state (3, 1), in the poor channel.
    assert slot(learner, state=0, queue=3, arrived=0, wins=False) == 0
    assert learner.values[3, 1] == pytest.approx((251 / 36 * 2.6 - 4) / 5)
    assert learner.multiplier == pytest.approx(251 / 36 + 0.4 * 2.6)


def test_as_assumed_moves_the_entry_of_its_bid_by_a_step_of_its_own():
    learner = AsAssumed(RADIO, 0.5, AsAssumedOptions(**PRINTED))
    slot(learner, state=1, queue=2, arrived=2, wins=False)
    slot(learner, state=1, queue=4, arrived=2, wins=False)
    # As above, but f = 1 at an entry's first visit: Ṽ(2,1) = 0 + 2·(4 − 1) + 0 − 4.
    assert (learner.values, learner.multiplier) == ({(0, 0): 4, (2, 1): 2}, 3)

    # n = 3, δ = ⅔. Ṽ(4,1) = 0 + 3·(4 − ⅔) + 0 − 4 = 6, and λ = 3 + ⅔·(4 − ⅔) = 47/9.
    assert slot(learner, state=1, queue=4, arrived=0, wins=False) == 0
    assert (learner.values[4, 1], learner.multiplier) == pytest.approx((6, 47 / 9))

    # n = 4, δ = ½. Rates 0, 1 and 2 cost 0 + 6, 1 + 0 and 3 + 2, so it bids 1, and loses. At the
    # second visit f = ½: Ṽ(4,1) = ½·6 + ½·(1 + 47/9·3.5 − 4) = 383/36. λ = 47/9 + ½·3.5 = 251/36.
    assert slot(learner, state=1, queue=4, arrived=0, wins=False) == 1
    assert (learner.values[4, 1], learner.multiplier) == pytest.approx((383 / 36, 251 / 36))

    # n = 5, δ = 0.4. The entry is (3, 1), as if it had sent 1. The sample and (24) have the true
    # queue of 4: Ṽ(3,1) = 0 + 251/36·(4 − 0.4) + 0 − 4 = 21.1, and λ = 251/36 + 0.4·(4 − 0.4).
    assert slot(learner, state=0, queue=4, arrived=0, wins=False) == 0
    expected = {(0, 0): 4, (2, 1): 2, (4, 1): 383 / 36, (3, 1): 21.1}
    assert learner.values == pytest.approx(expected)
    assert learner.multiplier == pytest.approx(251 / 36 + 1.44)


def test_pure_learning_bids_the_top_rate_for_so_many_slots():
    learner = AsAssumed(RADIO, 0.5, AsAssumedOptions(pure_learning_slots=2))
    assert [slot(learner, 0, queue, arrived=3, wins=False) for queue in (3, 6, 9)] == [2, 2, 0]


@pytest.mark.long
def test_as_assumed_keeps_the_default_cell_near_its_target():
    summary, _ = run_logged(learner="as-assumed", slots=100_000, seed=11)
    assert max(ue["delay_mean_ms"] for ue in summary["ues"]) < 110
    assert summary["power_mean_w"] <= 0.15


def test_the_guard_bids_the_top_rate_above_its_multiple_of_the_target():
    guarded = LiteralOptions(**PRINTED | {"guard": 2})
    assert slot(Literal(RADIO, 0.4, guarded), state=0, queue=5, arrived=5, wins=False) == 2
    assert slot(Literal(RADIO, 0.5, guarded), state=0, queue=5, arrived=5, wins=False) == 0


def test_as_printed_is_literal_from_zeros_with_no_guard():
    bare = {"initial_slope": 0, "initial_curvature": 0, "guard": 0}
    literal = {
        "slots": 1_500,
        "group": [{"count": 3, "learner": "literal", "learner_options": bare}],
    }
    assert (
        run_logged(ues=3, slots=1_500, learner="as-printed")[0]["digest"]
        == run_logged(literal)[0]["digest"]
    )
