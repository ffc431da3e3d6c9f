"""The price that a UE states under standing bids, against hand calculations."""

import math

import pytest

from protocol.codebook import urgent_price_w
from protocol.radio import Radio
from tests.rig import job_for, lone_ue
from ue.learners.credit import Credit
from ue.learners.credit_pricer import CreditPricer
from ue.learners.loss import LossPrice

RADIO = Radio(job_for().scenario.cell)
URGENT_W = urgent_price_w(RADIO)


def with_a_packet(fragments, multiplier=0.01):
    ue = lone_ue(delay_ms=10)
    credit = Credit(ue, multiplier, step_factor=1)
    pricer = CreditPricer(ue, credit, None, RADIO)
    ue.queue.add(0, fragments)
    pricer.add_packet(0, fragments)
    return ue.queue, credit, pricer


@pytest.mark.parametrize(
    ("fragments", "sent", "age", "urgent_prices"),
    [(7, 0, 10, 1), (4, 0, 30, 1), (1, 0, 10, 3.5), (7, 3, 10, 1), (7, 5, 10, 3.5 / 2)],
)
def test_the_price_of_a_ue_with_no_credit(fragments, sent, age, urgent_prices):
    queue, _, pricer = with_a_packet(fragments)
    queue.send(0, sent)
    assert pricer.price_w(age - 1) == pytest.approx(urgent_prices * URGENT_W)


def test_the_limit_does_not_hold_down_the_multiplier():
    _, credit, pricer = with_a_packet(7)
    credit.multiplier = 10 * URGENT_W
    assert pricer.price_w(20) == credit.multiplier > 10 * URGENT_W


def test_the_multiplier_starts_at_twice_the_first_fragments_cost_at_most():
    _, credit, _ = with_a_packet(7, multiplier=100)
    assert credit.multiplier == pytest.approx(2 * (2**0.2 - 1) * 10**0.159)


def test_a_buffers_urgency_rises_as_it_fills_and_falls_with_the_drops_that_are_allowed():
    ue = lone_ue(buffer_packets=8, loss=0.25)
    loss_price = LossPrice(ue, RADIO)
    assert loss_price.urgency() == pytest.approx(1 + (3.2 / 8) ** 4)
    for _ in range(8):
        ue.queue.add(0, 1)
    assert loss_price.urgency() == pytest.approx(1 + (3.2 / 2) ** 4)
    ue.queue.dropped = 3
    assert loss_price.urgency() == math.inf
