"""Several sources in one column, and values that are no readings."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deploy.scenario.traces.series import read_channel
from protocol.models import ChannelTrace, TrafficTrace
from tests.deploy.scenario.test_trace_meanings import remedies

SEEDS = st.integers(0, 2**32)


def table(**columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@given(
    seed=SEEDS,
    name=st.sampled_from(["pci", "ue_rnti", "IMSI", "UE id", "cellId", "Node"]),
    count=st.integers(2, 6),
    order=st.sampled_from(["in turn", "at random", "one after another in the file"]),
)
@settings(max_examples=25)
def test_mixed_sources_are_refused_and_each_advice_works(saved, seed, name, count, order):
    rng, rows = np.random.default_rng(seed), 120
    source = rng.integers(count, size=rows) if order == "at random" else np.arange(rows) % count
    nprb = rng.choice([5, 50], rows)  # which splits the gains by level, as the source does not
    snr = (nprb / 5 + rng.normal(0, 1, rows)).round(1)
    columns = {"t_ms": np.arange(rows), "nprb": nprb, name: source, "snr_db": snr}
    if order.startswith("one after"):
        columns = {key: values[source.argsort(kind="stable")] for key, values in columns.items()}
    keys = {"file": saved(table(**columns)), "column": "snr_db", "time_column": "t_ms"}
    one, every = remedies(ChannelTrace(**keys))
    assert one["where"].startswith(f"{name}=")
    chosen = snr[source == int(one["where"][-1])]
    assert read_channel(ChannelTrace(**keys, **one)).values.tolist() == chosen.tolist()
    assert read_channel(ChannelTrace(**keys, **every)).values.tolist() == snr.tolist()


@given(seed=SEEDS, memory=st.sampled_from([1, 30]), digits=st.sampled_from([0, 2]))
@settings(max_examples=20)
def test_one_source_gets_no_note_whatever_else_is_logged(saved, seed, memory, digits):
    rng, rows = np.random.default_rng(seed), 600
    paths = [np.convolve(rng.normal(size=rows), np.ones(memory), "same") for _ in "iq"]
    snr = (10 * np.log10((paths[0] ** 2 + paths[1] ** 2) / memory) + 3).round(digits) + 0.0
    columns = {
        "snr_db": snr,
        "ul_mcs": np.clip((snr + rng.normal(0, 2, rows)) // 1, 0, 28),
        "quality": np.where(snr > 3, "good", "poor"),
        "Altitude": np.where(snr > 0, 31, 32),
        "subframe": np.arange(rows) % 10,
    }
    assert read_channel(ChannelTrace(file=saved(table(**columns)), column=1)).table.notes == []


@pytest.mark.parametrize(
    ("name", "stays", "is_one"),
    [
        ("Node", [101, 102, 103], True),
        ("pci", [1, 2, 1, 2, 1], True),
        ("rnti", ["a1b2", "c3d4"], True),
        ("rnti", ["a1b2", "c3d4", "a1b2"], False),
        ("imsi", [1, 2], False),
    ],
)
def test_one_ue_may_be_handed_over_or_attach_again(saved, name, stays, is_one):
    labels = np.repeat(stays, 10)
    spec = ChannelTrace(file=saved(table(snr=range(len(labels)), **{name: labels})), column=1)
    assert len(read_channel(spec).values) == len(labels) if is_one else remedies(spec)


def test_a_source_is_found_inside_json(saved):
    lines = [json.dumps({"ues": [{"c": {"pci": n % 2, "rnti": 70, "snr": n}}]}) for n in range(9)]
    spec = ChannelTrace(file=saved("\n".join(lines)), column="snr")
    assert remedies(spec)[0] == {"where": "ues.c.pci=0"}


def test_two_directions_of_traffic_are_found_under_any_name(saved):
    file = saved(table(Time=np.arange(40) / 4, way=["up", "down"] * 20, Length=[1_400, 60] * 20))
    assert remedies(TrafficTrace(file=file)) == [{"where": "way=up"}, {"where": "way=*"}]


IDLE = table(snr=[7, 9, 0, 0] * 10 + [0], errors=[0] * 41, blocks=[50, 50, 0, 0] * 10 + [4])


def test_zero_is_no_reading_only_where_nothing_was_received(saved):
    series = read_channel(ChannelTrace(file=saved(IDLE), column="snr"))
    assert (series.values.tolist(), series.missing) == ([7, 9] * 10 + [0], 20)
    told = read_channel(ChannelTrace(file=saved(IDLE), column="snr", missing="none"))
    assert (len(told.values), told.missing) == (41, 0)


@pytest.mark.parametrize("mark", [0, -1, -50, 63.5])
def test_a_repeated_value_far_from_the_rest_is_refused_until_it_is_settled(saved, mark):
    readings = list(range(10, 30))
    file = saved(table(snr=readings + [mark] * 4))
    specs = [
        ChannelTrace(file=file, column=1, **k) for k in remedies(ChannelTrace(file=file, column=1))
    ]
    assert [read_channel(spec).values.tolist() for spec in specs] == [
        readings,
        readings + [mark] * 4,
    ]


@pytest.mark.parametrize(("name", "value"), [("snr", 0), ("snr", 30), ("cqi", 15)])
def test_a_constant_column_is_pointed_out(saved, name, value):
    series = read_channel(ChannelTrace(file=saved(table(**{name: [value] * 9})), column=1))
    assert f"{name} is constant" in series.table.notes[-1]


def test_where_zero_marks_no_reading_one_far_from_every_reading_is_a_mark_too(saved):
    file = saved(table(snr=[27, 29, 0, 0] * 10 + [0], blocks=[50, 50, 0, 0] * 10 + [4]))
    series = read_channel(ChannelTrace(file=file, column="snr"))
    assert (series.values.tolist(), series.missing) == ([27, 29] * 10, 21)
