import re

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocol import messages as m
from protocol.bits import Packing
from protocol.codec import (
    VersionError,
    decode_downlink,
    decode_period,
    decode_reports,
    decode_uplink,
    encode,
    encode_array,
    encode_bids,
)
from protocol.errors import PeerError
from tests.commands import ROOT
from tests.frames import junk
from tests.rig import job_for, welcome_for


def packed(*values):
    return Packing(len(values), 8).pack(bytes(values))


def test_the_example_bytes_in_the_docs_are_what_is_sent():
    page = (ROOT / "docs/protocol.md").read_text().partition("## Examples")[2]
    *slots, period, reports, hello, stop = [
        bytes.fromhex(text) for text in re.findall(r"\| `([0-9a-f ]+)` ", page)
    ]
    assert slots == [
        encode_array(m.States(0, None, packed(5))),
        encode_bids(m.Bids(0, packed(3))),
        encode_array(m.States(300, 2 * 8 + 5, packed(1, 7, 4))),
        encode_bids(m.Bids(300, packed(0, 7, 2))),
        encode_bids(m.Bids(7, packed(4), ((260).to_bytes(2),))),
    ]
    grants = [m.PeriodGrant(1, 0, 7, 6), m.PeriodGrant(4, 2, 3, 5)]
    assert decode_period(period) == m.Period(305, 5, grants)
    piggybacked, standalone = m.Report(0, 24 * 16 + 8), m.Report(1, 30 * 16 + 1)
    assert decode_reports(reports) == m.Reports(305, [piggybacked], [standalone])
    assert decode_uplink(hello) == m.Hello(token=bytes(range(1, 9)))
    assert encode(m.Stop(slots=20, last_grant=m.LastGrant(19, 6))) == stop


def test_a_welcome_arrives_exactly_as_it_was_sent():
    welcome = welcome_for(job_for("traces", signalling="standing"))
    assert decode_downlink(encode(welcome)) == welcome


def test_a_stop_holds_the_longest_period_of_the_widest_cell():
    grants = [m.PeriodGrant(slot, ue, 7, 7) for slot in range(1_000) for ue in range(100)]
    stop = m.Stop(slots=1_000, last_period=m.Period(1_000, 1_000, grants))
    assert decode_downlink(encode(stop)) == stop


def test_another_version_is_told_apart_before_the_rest_is_read():
    with pytest.raises(VersionError) as caught:
        decode_uplink(msgpack.packb({"type": "hello", "version": 2, "token": ["new", "form"]}))
    assert caught.value.version == 2


@settings(max_examples=400)
@given(junk | st.binary(max_size=600))
def test_any_bytes_decode_to_a_message_or_a_peer_error(frame):
    for decode in (decode_uplink, decode_downlink):
        try:
            message = decode(frame)
        except PeerError as error:
            message = error
        assert isinstance(message, m.SlotMessage | m.Control | PeerError)


@pytest.mark.parametrize("frame", [b"\x91" * 100_000, b"\xdd\xff\xff\xff\xff", b"\xc6\x7f\xff\xff"])
def test_deep_nesting_and_false_lengths_are_malformed(frame):
    with pytest.raises(PeerError, match="malformed"):
        decode_uplink(frame)
