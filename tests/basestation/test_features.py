"""A process joins if it knows all that the cell needs, and is otherwise told what it lacks."""

import msgpack
import pytest

from tests.rig import Net

GROUPS = [{"name": "plain", "count": 1}, {"name": "bounded", "count": 1, "buffer_packets": 9}]


def answer_to(table, **keys):
    net, hello = Net(table), {"type": "hello", "version": 1, "token": b"12345678"}
    net.station.receive(b"route", msgpack.packb(hello | keys), 0.0)
    return msgpack.unpackb(net.station.outbox[0][1])


@pytest.mark.parametrize(
    ("table", "feature", "revision"),
    [
        ({"cell": {"subbands": 2}}, "subbands", 1),
        ({"cell": {"circuit_power_w": 1}}, "circuit_power_w", 1),
        ({"cell": {"signalling": "standing"}}, "standing", 2),
        ({"cell": {"signalling": "bsr", "sr_period_slots": 20}}, "bsr", 3),
        ({"group": [{"loss": 0.1}]}, "loss", 4),
    ],
)
def test_a_feature_is_needed_by_its_name_or_by_its_number(table, feature, revision):
    for lacks in ({}, {"features": ["another"]}, {"revision": revision - 1}):
        assert feature in answer_to(table, **lacks)["reason"]
    for knows in ({"features": [feature, "another"]}, {"revision": revision}):
        assert answer_to(table, **knows)["type"] == "welcome"


def test_a_wider_report_code_is_a_feature():
    table = {"cell": {"signalling": "standing", "rates": list(range(20))}}
    assert "queue_levels" in answer_to(table, features=["standing"])["reason"]
    welcome = answer_to(table, features=["standing", "queue_levels"])
    assert welcome["codebook"]["queue_levels"][:19] == list(range(1, 20))


def test_a_process_need_not_know_what_only_other_ues_use():
    assert answer_to({"group": GROUPS}, first_id=0)["type"] == "welcome"
    assert "buffer_packets" in answer_to({"group": GROUPS}, first_id=1)["reason"]


def test_a_welcome_has_no_key_that_only_the_base_station_or_another_scheme_acts_on():
    cell = {"report_power_w": 1, "sr_period_slots": 5, "policy": "surplus", "errors": True}
    welcome = answer_to({"cell": cell, "group": [{"power_cap_w": 3}]})
    assert not welcome["cell"].keys() & cell.keys()
    assert not welcome["parts"][0]["group"].keys() & {"channel", "power_cap_w"}
