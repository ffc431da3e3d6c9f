"""What runs with standing bids, what is refused, and what they achieve."""

import pytest

import slotbid
from deploy.scenario.config import configure
from deploy.scenario.quantizer import PAPER_RADIO
from deploy.studies.compare import compare
from tests.rig import job_for, lone_ue, study_here
from ue.learners.credit import Credit
from ue.learners.credit_pricer import CreditPricer

PLUGINS = """
from slotbid import Learner

class Priced(Learner):
    def price(self, seen):
        return 0.2 * seen.queue**0.5

class Vague(Learner):
    def price(self, seen):
        return "high"

class Unpriced(Learner):
    def bid(self, seen):
        return 0
"""


@pytest.fixture
def plugins(tmp_path):
    (tmp_path / "priced.py").write_text(PLUGINS)
    return lambda name: f"{tmp_path}/priced.py:{name}"


@pytest.mark.long
def test_the_default_cell_needs_little_more_power_and_far_fewer_bits():
    standing = slotbid.run("default", slots=15_000, signalling="standing")
    per_slot = slotbid.run("default", slots=15_000, learner="price", policy="net-value")
    assert (standing["targets_met"], standing["policy"]) == (20, "max-value")
    assert standing["power_mean_w"] <= 1.03 * per_slot["power_mean_w"]
    assert standing["signalling"]["uplink_bits"] <= 0.5 < 3 == per_slot["signalling"]["uplink_bits"]
    assert "price takes its place" in standing["notes"][0]


VOICE = {"count": 8, "delay_ms": 3, "traffic": {"model": "periodic"}}
BULK = {"count": 4, "delay_ms": 300, "traffic": {"packets_per_ms": 0.065, "packet_bits": 24_000}}
HEAVY = {"count": 1, "delay_ms": 400, "channel": {"mean_db": 5}, "traffic": {"packets_per_ms": 2.3}}
NEAR, FAR = ({"count": 2, "channel": {"mean_db": mean_db}} for mean_db in (30, -5))


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    "table",
    [
        {"group": [VOICE, BULK]},
        {"group": [HEAVY]},  # it sends more in a report delay than 128 fragments
        # The far UEs' fragments cost far more than 16 typical prices.
        {"cell": {"quantizer": "fitted"}, "group": [NEAR, NEAR, NEAR, FAR]},
    ],
)
def test_targets_are_met_where_a_ue_is_unlike_the_usual_one(table):
    summary = slotbid.run(table, slots=5_000, signalling="standing")
    assert summary["targets_met"] == summary["targets"]


def test_ues_that_are_all_urgent_in_a_shadow_are_still_ranked(tmp_path):
    """With one limit on the price, the voice UEs lose every slot to those with full queues."""
    (tmp_path / "shadow.csv").write_text("snr\n" + "0\n" * 3 + "-12\n" * 3 + "0\n" * 14)
    channel = {"model": "trace", "file": str(tmp_path / "shadow.csv"), "column": "snr"}
    channel |= {"sample_ms": 300, "fading": "rayleigh"}
    bulk = {"count": 3, "delay_ms": 100, "channel": channel, "traffic": {"packets_per_ms": 0.5}}
    table = {"slots": 6_000, "group": [VOICE | {"count": 4, "delay_ms": 4}, bulk]}
    assert slotbid.run(table, signalling="standing", settings=PAPER_RADIO)["targets_met"] == 7


@pytest.mark.parametrize(
    ("fragments", "age", "urgent_prices"),
    [(7, 10, 1), (4, 10, 1), (4, 30, 3), (1, 10, 3.5**2), (1, 20, 2 * 3.5**2)],
)
def test_the_price_of_a_ue_with_no_credit(fragments, age, urgent_prices):
    ue = lone_ue(delay_ms=10)
    pricer = CreditPricer(
        ue, Credit(ue, multiplier=1, step_factor=1), None, urgent_price_w=5, top_rate=7
    )
    ue.queue.add(0, fragments)
    pricer.add_packet(0, fragments)
    assert pricer.price_w(age - 1) == pytest.approx(5 * urgent_prices)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"policy": "m-lwdf"}, "needs each UE's head_age in every slot; use --signalling per-slot"),
        ({"learner": "literal"}, "no method `price` .* or --learner price"),
        ({"learner": "strategic"}, "no method `price`"),
        ({"policy": "max-value", "signalling": "per-slot"}, "use --signalling standing"),
        ({"settings": {"cell.report_delay_slots": 1_001}}, "from 0 up to 1000"),
        ({"speed": 2}, "add --paced or --realtime"),
        ({"speed": float("nan"), "paced": True}, "give 0.0001 to 1000"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(options, reason):
    with pytest.raises(slotbid.InputError, match=reason):
        slotbid.run(**{"signalling": "standing"} | options)


def test_an_environment_refuses_standing_bids():
    with pytest.raises(slotbid.InputError, match="a bid in every slot"):
        slotbid.UeEnv({"cell": {"signalling": "standing"}})


def test_a_plugin_takes_part_by_its_price(plugins):
    options = {"ues": 4, "slots": 1_000, "signalling": "standing"}
    standing = slotbid.run(learner=plugins("Priced"), **options)
    per_slot = slotbid.run(learner=plugins("Priced"), **options | {"signalling": "per-slot"})
    assert standing["targets_met"] == per_slot["targets_met"] == 4
    assert standing["power_mean_w"] == pytest.approx(per_slot["power_mean_w"], rel=0.2)
    with pytest.raises(slotbid.InputError, match=r"Unpriced .* no method `price`"):
        slotbid.run(learner=plugins("Unpriced"), **options)
    with pytest.raises(slotbid.RunError, match="Vague gave the price 'high'"):
        slotbid.run(learner=plugins("Vague"), **options)


def test_a_record_holds_the_timing_and_leaves_another_scheme_its_defaults(tmp_path):
    for scheme, timing in (("standing", (5, 5)), ("per-slot", (0, 1))):
        summary = slotbid.run(ues=2, slots=1_100, signalling=scheme, out=tmp_path / scheme)
        stored = tmp_path / scheme / "scenario.toml"
        keys = "report_delay_slots = {}\nreport_period_slots = {}\n".format(*timing)
        assert keys in stored.read_text()
        assert slotbid.run(stored)["digest"] == summary["digest"]
        assert job_for(stored, signalling="standing").scenario.cell.report_timing == (5, 5)
        rows = (tmp_path / scheme / "series.csv").read_text().splitlines()[1::2]
        assert [row.split(",")[0] for row in rows] == ["500", "1000", "1100"]


@pytest.mark.parametrize("scheme", ["per-slot", "standing"])
def test_a_scheme_is_part_of_a_schedulers_name(scheme):
    names = {
        "standing": ("standing", "max-value"),
        "standing+net-value": ("standing", "net-value"),
        "max-value": ("standing", "max-value"),
        "per-slot+price": ("per-slot", "max-rate"),
        "m-lwdf": ("per-slot", "m-lwdf"),
        "net-value": (scheme, "net-value"),
    }
    config = configure(None, ues=3, slots=300, signalling=scheme)
    rows = compare(study_here(), config, list(names), "none").rows
    for row, (signalling, policy) in zip(rows, names.values(), strict=True):
        learner = "price" if "price" in row["scheduler"] else None
        alone = slotbid.run(ues=3, slots=300, signalling=signalling, policy=policy, learner=learner)
        assert row["power_mean_w"] == pytest.approx(alone["power_mean_w"])
        assert row["uplink_bits"] == alone["signalling"]["uplink_bits"]
