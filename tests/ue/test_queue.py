import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from protocol.delays import DELAY_QUANTILES, quantiles_of
from tests.rig import device_for
from ue.queue import WritableQueue


def test_a_packet_waits_until_its_last_fragment_and_both_end_slots_count():
    queue = WritableQueue()
    queue.add(0, 3)
    queue.add(1, 1)
    queue.send(2, 2)
    queue.send(4, 1)
    # The first left after 5 slots. The second has waited in slots 1 to 9.
    assert queue.delay_slots(10) == 5 + 9


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 3)), min_size=1, max_size=80))
def test_delays_agree_with_following_each_fragment(slots):
    queue, fragments, arrivals, delays = WritableQueue(), [], [], {}
    for slot, (size, rate) in enumerate([(1, 0), *slots]):
        if size:
            queue.add(slot, size)
            fragments += [len(arrivals)] * size
            arrivals.append(slot)
        for packet in fragments:
            delays[packet] = slot - arrivals[packet] + 1
        queue.send(slot, min(rate, len(fragments)))
        del fragments[:rate]
    assert queue.delay_slots(len(slots) + 1) == sum(delays.values())
    ordered = sorted(delays.values())
    ranks = -(-np.array(DELAY_QUANTILES) * len(ordered) // 1_000)
    assert list(quantiles_of(queue.packets_by_delay(len(slots) + 1))) == [
        ordered[rank - 1] for rank in ranks
    ]


def test_a_queue_field_saturates_and_arrivals_that_do_not_fit_are_reported_next():
    traffic = {"model": "periodic", "period_ms": 1}
    device = device_for({"slots": 70_000, "group": [{"count": 1, "traffic": traffic}]})
    device.admit(0)
    device.admit(299)
    assert device.queue_field("packets") == device.queue_field("head_age") == b"\x01\x2c"  # 300
    assert [device.queue_field("arrived") for _ in range(3)] == [b"\xff", b"\x2d", b"\0"]
    device.admit(66_000)
    assert device.queue_field("packets") == device.queue_field("head_age") == b"\xff\xff"
