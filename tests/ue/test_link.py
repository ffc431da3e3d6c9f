"""The UE's state machine, on a virtual clock."""

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocol import messages as m
from protocol.codec import decode_uplink, encode
from protocol.errors import RunError
from tests.frames import junk
from tests.rig import fragments_sent, job_for, new_link, welcome_for

JOB = job_for({"group": [{"count": 1, "delay_ms": 3, "traffic": {"packets_per_ms": 1}}]})


def attached():
    link = new_link()
    link.receive(encode(welcome_for(JOB)), 0.0)
    return link


def play(link, frames):
    return [reply for frame in frames for reply in link.receive(frame, 0.0)]


def slot(number, grant=None, state=7):
    return msgpack.packb((number, grant, bytes([state << 5])))


def test_a_repeated_grant_is_applied_once():
    link = attached()
    play(link, [*map(slot, range(30)), slot(30, grant=1), slot(30, grant=1)])
    link.hello(0.0)
    play(link, [encode(welcome_for(JOB, last_grant=(29, 1)))])
    assert fragments_sent(link) == 1
    assert link.dropped == {"stale": 1}


def test_a_grant_that_was_lost_on_the_way_comes_with_the_next_welcome():
    link = attached()
    play(link, map(slot, range(30)))
    for _ in range(2):
        link.hello(0.0)
        play(link, [encode(welcome_for(JOB, last_grant=(29, 2)))])
    assert fragments_sent(link) == 2


def test_a_grant_above_the_bid_is_dropped():
    link = attached()
    play(link, [*(slot(n, state=0) for n in range(30)), slot(30, grant=3)])
    assert (fragments_sent(link), link.dropped) == (0, {"out_of_range": 1})


def test_silence_ends_the_link_within_fifteen_seconds():
    link = attached()

    def wait(seconds):
        for tenth in range(seconds * 10):
            link.should_reconnect(tenth / 10)

    with pytest.raises(RunError, match="--stay"):
        wait(15)


def test_another_version_of_base_station_is_named():
    with pytest.raises(RunError, match="speaks protocol 2"):
        new_link().receive(msgpack.packb({"type": "welcome", "version": 2}), 0)


def test_a_scenario_from_the_network_cannot_name_code_to_run(tmp_path):
    (tmp_path / "evil.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    body = msgpack.unpackb(encode(welcome_for(JOB)))
    body["parts"][0]["group"]["learner"] = f"{tmp_path}/evil.py:X"[-100:]
    (reply,) = new_link().receive(msgpack.packb(body), 0.0)
    assert "there is no learner" in decode_uplink(reply).reason
    assert not (tmp_path / "ran").exists()


@pytest.mark.long
@settings(max_examples=200)
@given(st.lists(junk | st.builds(slot, st.integers(0, 60), st.none() | st.integers(0, 9))))
def test_any_frames_in_any_order_leave_the_queue_sound(frames):
    link = attached()
    for reply in play(link, [*map(slot, range(9)), *frames]):
        assert isinstance(decode_uplink(reply), m.SlotMessage | m.Control)
    (queue,) = link.device.queues
    assert 0 <= queue.length <= queue.arrived


def test_a_ue_that_stood_still_between_two_refusals_tries_again():
    link, refusal = new_link(first_id=0), encode(m.Refuse(reason="taken", retry_s=2))
    link.receive(refusal, 0.1)
    link.receive(refusal, 30.0)
    assert link.should_reconnect(30.6)
