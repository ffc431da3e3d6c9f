"""What holds for every policy and every learner, in any scenario and any layout."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from basestation.policies.auction import MaxRate
from basestation.policies.catalogue import POLICIES
from deploy.scenario.quantizer import PAPER_RADIO
from tests.rig import Net, device_for, job_for, options_for, run_logged
from ue.device import Device
from ue.learners.catalogue import LEARNERS

SCHEDULERS = [options_for(name) for name in POLICIES.built_in]
SCHEDULERS += [{"learner": name} for name in LEARNERS.built_in if name != "pds"]
every_scheduler = pytest.mark.parametrize(
    "scheduler", SCHEDULERS, ids=lambda s: "+".join(s.values())
)

channels = st.fixed_dictionaries(
    {"model": st.sampled_from(["rayleigh", "rician"]), "mean_db": st.floats(-25, 15)},
    optional={"doppler_hz": st.floats(1, 300)},
)
traffics = st.fixed_dictionaries(
    {"model": st.sampled_from(["poisson", "on-off"]), "packets_per_ms": st.floats(0, 2)}
) | st.fixed_dictionaries(
    {
        "model": st.just("periodic"),
        "period_ms": st.floats(0.5, 100),
        "packet_bits": st.integers(1, 10**6),
    }
)
groups = st.fixed_dictionaries(
    {
        "count": st.integers(1, 3),
        "delay_ms": st.floats(1, 5_000),
        "channel": channels,
        "traffic": traffics,
    }
)
scenarios = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 2**63 - 1),
        "slots": st.integers(1, 700),
        "cell": st.fixed_dictionaries(
            {
                "bandwidth_mhz": st.floats(0.5, 100),
                "peak_power_w": st.floats(0.01, 1e3),
                "rates": st.sets(st.integers(1, 30), min_size=1).map(lambda r: [0, *sorted(r)]),
            }
        ),
        "group": st.lists(groups, min_size=1, max_size=2),
    }
)


@pytest.mark.long
@every_scheduler
@settings(max_examples=8)
@given(table=scenarios)
def test_fragments_are_conserved_in_any_layout(scheduler, table):
    summary, _ = run_logged(table, **scheduler)
    assert summary["complete"]
    for ue in summary["ues"]:
        assert ue["fragments_arrived"] == ue["fragments_sent"] + ue["fragments_queued"]
    net = Net(table, **scheduler)
    for ue in reversed(summary["ues"]):
        net.join(first_id=ue["id"])
    apart = net.finish()
    assert (apart["digest"], apart["ues"]) == (summary["digest"], summary["ues"])


@pytest.mark.long_after_first
@pytest.mark.parametrize("learner", LEARNERS.built_in)
@settings(max_examples=15)
@given(table=scenarios)
def test_no_bid_exceeds_the_queue_or_the_peak_power(learner, table):
    device, cell = device_for(table, learner=learner, settings=PAPER_RADIO), table["cell"]
    gains = 10 ** (np.array([-13, -8.47, -5.41, -3.28, -1.59, -0.08, 1.42, 3.18]) / 10)
    random, grant = np.random.default_rng(table["seed"]), None
    for slot in range(table["slots"]):
        states = random.integers(8, size=device.count, dtype=np.uint8)
        device.transmit(grant)
        bids = device.step(slot, states.tobytes())
        rates = np.array(cell["rates"])[list(bids)]
        assert (rates <= [queue.length for queue in device.queues]).all()
        power_w = (2 ** (rates * 2 / cell["bandwidth_mhz"]) - 1) / gains[states]
        assert power_w.max() <= cell["peak_power_w"] * (1 + 1e-9)
        winner = int(rates.argmax())
        grant = winner * len(cell["rates"]) + bids[winner] if bids[winner] else None


@pytest.mark.long
@every_scheduler
def test_a_light_load_is_carried_on_the_same_arrivals(scheduler):
    table = {"slots": 6_000, "group": [{"count": 4, "delay_ms": 30}]}
    summary, log = run_logged(table, **scheduler)
    usual, _ = run_logged(table, policy="round-robin")
    for ue, same in zip(summary["ues"], usual["ues"], strict=True):
        assert ue["fragments_arrived"] == same["fragments_arrived"]
        is_carried = ue["fragments_queued"] < 0.03 * ue["fragments_arrived"]
        assert is_carried == (scheduler != {"learner": "as-printed"})  # that one diverges
    # The power that it reports is that of the grants, by Shannon's formula.
    gains_db = job_for().scenario.cell.states_db
    energy = sum(
        (2 ** (bid / 5) - 1) / 10 ** (gains_db[x] / 10) for _, _, bid, x, *_ in log.slot_rows
    )
    assert summary["power_mean_w"] == pytest.approx(energy / 4 / 6_000)


@pytest.mark.long
def test_many_ues_learn_alike_however_their_batches_are_split():
    table = {"slots": 1_200, "group": [{"count": 140, "traffic": {"packets_per_ms": 0.01}}]}
    net = Net(table)
    for count in (1, 126, 2, 11):
        net.join(count)
    assert net.finish()["ues"] == run_logged(table)[0]["ues"]


@pytest.mark.parametrize(
    ("policy", "bits"), [("max-rate", 0), ("m-lwdf", 16), ("drift-plus-penalty", 40)]
)
def test_a_policy_pays_on_the_wire_for_what_it_is_told(policy, bits):
    wire = run_logged(slots=100, policy=policy)[0]["wire"]
    plain = run_logged(slots=100)[0]["wire"]["uplink"]["slot"]["msgpack_bytes"]
    extra_bits = 8 * (wire["uplink"]["slot"]["msgpack_bytes"] - plain) / 100 / 20
    assert wire["report_bits"] == bits
    assert bits <= extra_bits <= 1.1 * bits


@pytest.mark.parametrize("layout", [(4,), (1, 1, 1, 1)])
def test_every_bid_and_every_decision_takes_the_one_path(monkeypatch, layout):
    calls = {"step": 0, "scores": 0}

    def count(kind, name):
        method = getattr(kind, name)

        def counted(*arguments):
            calls[name] += 1
            return method(*arguments)

        monkeypatch.setattr(kind, name, counted)

    count(Device, "step")
    count(MaxRate, "scores")
    net = Net(ues=4, slots=700)
    for ues in layout:
        net.join(ues)
    net.finish()
    assert calls == {"step": 700 * len(layout), "scores": 700}
