"""The bytes on the wire, seen from outside the product."""

import json
import math
import os
from pathlib import Path

import msgpack
import pytest
import zmq

from deploy import api
from deploy.studies.overhead.layouts import layers
from protocol.summary import Summary
from tests.relay import Relay


@pytest.mark.long
@pytest.mark.parametrize(("count", "curve"), [(1, True), (700, False)])
def test_reported_bytes_agree_with_a_relays_count(slotbid, count, curve):
    slotbid("keygen")
    server, client = (["--keys", f"keys/{name}.key"] * curve for name in ("server", "client"))
    station = slotbid.station("--ues", count, "--slots", 1_100, *server)
    relay = Relay(station.address)
    slotbid("ue", "--connect", relay.address, "--count", count, *client)
    wire = station.finish().json["wire"]
    for direction in ("uplink", "downlink"):
        assert wire[f"{direction}_bytes"] == pytest.approx(relay.count(direction), rel=0.002)


@pytest.mark.long
def test_a_bid_takes_nine_bytes_alone_and_under_half_a_byte_among_a_hundred():
    # Past slot 65,535 a slot's number takes 5 bytes.
    alone = Summary.from_dict(api.run(ues=1, slots=70_000))
    crowd = Summary.from_dict(api.run(ues=100, slots=20_000))
    for direction, alone_bytes in (("uplink", 9), ("downlink", 10)):
        assert round(layers(alone, direction)["zmtp_bytes"]) == alone_bytes
        assert layers(crowd, direction)["zmtp_bytes"] < 0.5
    for summary in (alone, crowd):
        up, down = layers(summary, "uplink"), layers(summary, "downlink")
        assert up["telemetry_bytes"] <= 0.1 * (up["zmtp_bytes"] + down["zmtp_bytes"])


def secret_by_the_page(address):
    folder = Path(os.environ["XDG_RUNTIME_DIR"], f"slotbid-{os.getuid()}")
    cells = [json.loads(path.read_bytes()) for path in folder.glob("cell-*.json")]
    return next(cell["secret"] for cell in cells if cell["address"] == address).encode()


def test_a_ue_written_from_the_protocol_page_takes_part(slotbid):
    station = slotbid.station("--ues", 2, "--slots", 300)
    slotbid.ue(station, "--id", 0)
    with zmq.Context() as context, context.socket(zmq.DEALER) as sock:
        sock.rcvtimeo, sock.linger = 60_000, 5_000
        sock.plain_username, sock.plain_password = b"slotbid", secret_by_the_page(station.address)
        sock.connect(station.address)
        hello = {"type": "hello", "version": 1, "token": b"12345678", "first_id": 1}
        sock.send(msgpack.packb(hello))
        arrived = sent = slot = 0
        while True:
            message = msgpack.unpackb(sock.recv())
            if isinstance(message, list):
                slot, grant, states = message
                sent, arrived = sent + (grant or 0), arrived + 1
                bid = min(arrived - sent, 7) if states[0] >> 5 >= 2 else 0
                sock.send(msgpack.packb([slot, bytes([bid << 5])]))
            elif message["type"] == "stop":
                break
        if message["last_grant"] and message["last_grant"][0] == slot:
            sent += message["last_grant"][1]
        counters = [arrived, arrived - sent, arrived, 0, 0.0]
        sock.send(msgpack.packb({"type": "final", "ues": [[counters, [], []]]}))
    summary = station.finish().json
    assert (summary["complete"], summary["dropped"]) == (True, {})
    assert summary["ues"][1]["fragments_sent"] == sent > 250


@pytest.mark.long
@pytest.mark.parametrize(
    ("knows", "top_rate"), [({"features": ["standing", "queue_levels"]}, 19), ({"revision": 2}, 7)]
)
def test_a_standing_ue_written_from_the_protocol_page_takes_part(slotbid, knows, top_rate):
    """One fragment reaches it in each slot, and it would pay 2 W for each."""
    cell = ("--ues", 2, "--slots", 300, "--set", f"cell.rates={list(range(top_rate + 1))}")
    station = slotbid.station(*cell, "--signalling", "standing", "--insecure")
    slotbid.ue(station, "--id", 0)
    with zmq.Context() as context, context.socket(zmq.DEALER) as sock:
        sock.rcvtimeo, sock.linger = 60_000, 5_000
        sock.connect(station.address)
        hello = {"type": "hello", "version": 1, "token": b"12345678", "first_id": 1, **knows}
        sock.send(msgpack.packb(hello | {"host": "by the page"}))
        welcome = msgpack.unpackb(sock.recv())
        book, rates, sent, reports = welcome["codebook"], welcome["cell"]["rates"], 0, 0
        lowest_w, top_w = book["lowest_price_w"], book["top_price_w"]
        price_code = round(63 * math.log(2 / lowest_w) / math.log(top_w / lowest_w))

        def code(queue):
            levels = book["queue_levels"]
            return len(levels) * price_code + sum(level <= queue for level in levels) - 1

        while True:
            message = msgpack.unpackb(sock.recv())
            if isinstance(message, list):
                slot, length, grants = message
                with_data = []
                for place, (offset, _, index, _) in enumerate(grants):
                    sent += rates[index]
                    queue = slot - length + offset + 1 - sent
                    assert queue >= 0
                    with_data += [[place, code(queue)]] if queue else []
                sock.send(msgpack.packb([slot, with_data, [[0, code(slot + 1 - sent)]]]))
                reports += len(with_data)
            elif message["type"] == "stop":
                break
        sent += sum(rates[index] for _, _, index, _ in message["last_period"][2])
        counters = [300, 300 - sent, 300, 0, 0.0]
        sock.send(msgpack.packb({"type": "final", "ues": [[counters, [], []]]}))
    summary = station.finish().json
    assert (summary["complete"], summary["dropped"]) == (True, {})
    assert summary["ues"][1]["fragments_sent"] == sent > 280
    assert summary["signalling"]["reports_with_data"] >= reports > 0
    assert summary["processes"][1]["host"] == "by the page"


@pytest.mark.long
def test_twenty_processes_with_standing_bids_give_the_in_process_run(slotbid):
    summary = slotbid.summary("urban", "--slots", 1_200, "--signalling", "standing")
    here = api.run("urban", slots=1_200, signalling="standing")
    assert len(summary["processes"]) == 20
    for key in ("digest", "ues", "signalling"):
        assert summary[key] == here[key]
