"""The rule that keeps a budget, and what a result says when one is missed."""

import math

import pytest

import slotbid as api
from protocol.codebook import urgent_price_w
from protocol.radio import Radio
from tests.rig import device_for, job_for, run_logged
from ue.learners.budget_pricer import BudgetPricer

VOICE_AND_BULK = {
    "slots": 4_000,
    "group": [
        {"name": "voice", "count": 6, "budget_ms": 6, "traffic": {"model": "periodic"}},
        {"name": "bulk", "count": 4, "traffic": {"packets_per_ms": 0.06, "packet_bits": 24_000}},
    ],
}


def cell(**keys):
    return {"group": [{"count": 8, "traffic": {"packets_per_ms": 0.2}} | keys]}


def pricer_with(*packets, **options):
    table = cell(count=1, budget_ms=100)
    device = device_for(table, **options)
    (ue,), settings = device.learner.ues, job_for(table, **options).scenario.cell
    pricer = BudgetPricer(ue, Radio(settings), settings)
    for slot, fragments in packets:
        ue.queue.add(slot, fragments)
        pricer.add_packet(slot, fragments)
    return pricer, ue.queue, Radio(settings)


def test_a_price_worked_by_hand():
    """With d = F = 2, the older packet has 57.5 slots left in slot 40. It needs two of them for its
    fragments, and nearly all of the careful tries, since the UE can afford 0.04 late packets."""
    pricer, _, _ = pricer_with((0, 14), (30, 21), signalling="standing")
    price_w = pricer.price_w(40)
    backlog = 1 + math.exp(-30 / 35) / 2
    need = (2 + 2 + 20 * (1 - 0.04 / (3 * backlog + 0.004))) / 57.5
    expected = pricer.multiplier * (35 / (17.5 * backlog)) ** 0.3 * (1 + (need / 0.25) ** 2)
    assert (price_w, pricer.max_offer) == (pytest.approx(expected), 35)


def test_an_urgent_price_offers_only_the_urgent_packets_and_a_late_one_has_the_limit():
    pricer, queue, radio = pricer_with((0, 9), (58, 2), (59, 2))
    pricer.price_w(60)
    assert pricer.max_offer == 9
    assert pricer.price_w(199) >= 2 * urgent_price_w(radio)
    assert queue.late_packets(200) == 3


def test_the_price_is_at_least_what_fragments_have_been_costing():
    pricer, _, radio = pricer_with((0, 2))
    cost_w = radio.power_w[0, 2] / 2
    assert pricer.price_w(0) < cost_w / 2
    for _ in range(500):
        pricer.note_sent(2, 0)
    assert pricer.price_w(0) == pytest.approx(cost_w, rel=1e-3)


def test_a_large_packet_does_not_grow_cheaper_as_it_is_sent():
    pricer, queue, _ = pricer_with((0, 50))
    whole_w = pricer.price_w(0)
    queue.send(0, 45)
    assert pricer.price_w(0) > 0.75 * whole_w


@pytest.mark.parametrize("signalling", ["per-slot", "standing"])
def test_a_budget_is_kept_on_far_less_power_than_sending_at_once(signalling):
    kept, at_once = (
        run_logged(cell(budget_ms=100), slots=4_000, signalling=signalling, learner=learner)[0]
        for learner in ("pds", "greedy")
    )
    assert (kept["targets_met"], kept["ues"][0]["learner"]) == (8, "price")
    assert kept["power_mean_w"] < 0.6 * at_once["power_mean_w"]


@pytest.mark.long_after_first
@pytest.mark.parametrize("signalling", ["standing", "per-slot"])
@pytest.mark.parametrize(("delay_ms", "budget_ms"), [(15, 300), (200, 40)])
def test_of_a_mean_target_and_a_budget_the_one_that_asks_more_decides(
    signalling, delay_ms, budget_ms
):
    summary, _ = run_logged(
        cell(delay_ms=delay_ms, budget_ms=budget_ms), slots=4_000, signalling=signalling
    )
    (group,) = summary["groups"]
    assert group["targets_met"] == 8
    assert 10 < group["delay_mean_ms"] < 25


def test_a_bounded_buffer_is_kept_from_dropping_what_the_budget_cannot_afford():
    table = cell(budget_ms=200, buffer_packets=8, loss=0.5)
    assert run_logged(table, slots=4_000, signalling="standing")[0]["targets_met"] == 8


def test_where_three_bits_miss_a_budget_the_result_names_standing_bids_which_keep_it():
    bids = api.run(VOICE_AND_BULK)
    assert [ue["verdict"] for ue in bids["ues"][:6]] == ["missed"] * 6
    assert any("--signalling standing" in note for note in bids["notes"])
    assert api.run(VOICE_AND_BULK, signalling="standing")["targets_met"] == 10


def test_a_budget_that_no_scheduler_can_keep_is_proved_so_and_names_no_scheme():
    table = cell(count=1, budget_ms=2, traffic={"packets_per_ms": 0.1, "packet_bits": 30_000})
    notes = " ".join(api.run(table, slots=2_000)["notes"])
    assert "no scheduler can" in notes
    assert "standing" not in notes


@pytest.mark.parametrize(
    ("keys", "delay_slots"),
    [({"budget_ms": 200}, 5), ({"budget_ms": 200, "delay_ms": 40}, 2), ({"budget_ms": 5_000}, 20)],
)
def test_the_report_delay_is_a_fortieth_of_the_budget(keys, delay_slots):
    assert (
        job_for(cell(**keys), signalling="standing").scenario.cell.report_delay_slots == delay_slots
    )


def test_a_baseline_and_a_plug_in_read_the_budget_as_their_delay():
    seen = []

    class Watching(api.Learner):
        def bid(self, _):
            seen.append(self.delay_slots)
            return 0

    api.run(cell(count=1, budget_ms=30), learner=Watching, slots=1)
    assert seen == [30]
    digests = {
        api.run({"group": [{"count": 3, key: ms} for ms in (9, 90)]}, policy="m-lwdf", slots=300)[
            "digest"
        ]
        for key in ("delay_ms", "budget_ms")
    }
    assert len(digests) == 1


def test_set_gives_a_budget_alone_unless_a_mean_target_was_chosen(tmp_path):
    def targets(scenario, **settings):
        keys = {f"group.{key}": value for key, value in settings.items()}
        ue = api.run(scenario, slots=5, settings=keys)["ues"][-1]
        return ue["delay_target_ms"], ue["budget_ms"]

    api.run(slots=5, out=tmp_path / "record")
    assert targets(None, budget_ms=50) == (None, 50)
    assert targets(tmp_path / "record/scenario.toml", budget_ms=50) == (None, 50)
    assert targets(cell(delay_ms=20), budget_ms=50) == (20, 50)
    assert targets(cell(delay_ms=20), budget_ms=50, delay_ms="none") == (None, 50)
    assert targets("voice", budget_ms="None") == (100, None)


def test_none_is_refused_where_an_unset_key_means_all():
    with pytest.raises(api.InputError, match="present cannot be"):
        job_for(settings={"group.present": "none"})


def test_too_few_packets_are_pointed_out_and_the_advised_length_has_enough():
    def notes(slots):
        table = cell(count=3, budget_ms=50, within=0.9, traffic={"packets_per_ms": 0.02})
        return [note for note in api.run(table, slots=slots)["notes"] if "too few" in note]

    (note,) = notes(800)
    assert "it takes 30 " in note
    assert not notes(int(note.partition("--slots ")[2].split()[0]))
