"""Several sources in one column, and values that are no readings."""

import json
import re
import shlex

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from deploy.scenario.traces.series import read_channel, read_traffic
from protocol.scenario import ChannelTrace, TrafficTrace

SEEDS = st.integers(0, 2**32)


def table(**columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def advised(series, option):
    """The value that a note gives this option, as a shell would read it, or None."""
    found = re.search(rf"give --{option} (.*)", "\n".join(series.table.notes))
    return found and shlex.split(found[1])[0]


@pytest.mark.long
@given(
    seed=SEEDS,
    name=st.sampled_from(["pci", "rat", "ue_rnti", "Rx chain", "it's"]),
    count=st.integers(2, 6),
    rows=st.sampled_from([300, 5_000]),
    order=st.sampled_from(["in turn", "at random", "one after another"]),
)
def test_interleaved_sources_are_found_and_the_advice_picks_one(
    saved, seed, name, count, rows, order
):
    rng = np.random.default_rng(seed)
    source = rng.integers(count, size=rows) if order == "at random" else np.arange(rows) % count
    snr = (12.0 * source + rng.normal(0, 2, rows)).round(1)
    columns = {"t_ms": np.arange(rows), "mcs": snr // 3, name: source, "snr_db": snr}
    if order == "one after another":
        columns = {key: values[source.argsort(kind="stable")] for key, values in columns.items()}
    keys = {"file": saved(table(**columns)), "column": "snr_db", "time_column": "t_ms"}
    where = advised(read_channel(ChannelTrace(**keys)), "where")
    assert where.startswith(f"{name}=")
    one = read_channel(ChannelTrace(**keys, where=where))
    assert one.values.tolist() == snr[source == int(where[-1])].tolist()
    assert advised(one, "where") is None


@given(seed=SEEDS, memory=st.sampled_from([1, 30]), digits=st.sampled_from([0, 2]))
def test_one_source_gets_no_note_whatever_else_is_logged(saved, seed, memory, digits):
    rng, rows = np.random.default_rng(seed), 600
    paths = [np.convolve(rng.normal(size=rows), np.ones(memory), "same") for _ in "iq"]
    snr = (10 * np.log10((paths[0] ** 2 + paths[1] ** 2) / memory) + 3).round(digits) + 0.0
    columns = {
        "snr_db": snr,
        "ul_mcs": np.clip((snr + rng.normal(0, 2, rows)) // 1, 0, 28),
        "bars": np.clip(snr // 5, -1, 3),
        "quality": np.where(snr > 3, "good", "poor"),
        "rsrq": np.clip((snr + rng.normal(0, 1, rows)) // 2, -5, 6),
        "subframe": np.arange(rows) % 10,
        "cell": np.arange(rows) // 150 % 2,
    }
    assert read_channel(ChannelTrace(file=saved(table(**columns)), column=1)).table.notes == []


def test_the_note_gives_the_level_of_each_source(saved):
    lines = [
        json.dumps({"ues": [{"c": {"pci": pci, "rnti": 70, "snr": snr}}]})
        for pci, snr in [(1, 25), (2, 5)] * 10
    ]
    (note,) = read_channel(ChannelTrace(file=saved("\n".join(lines)), column="snr")).table.notes
    assert "where ues.c.pci is '1' (about 25.0 dB), '2' (about 5.0 dB)" in note


def test_two_directions_of_traffic_are_found_under_any_name(saved):
    file = saved(table(Time=range(40), way=["up", "down"] * 20, Length=[1_400, 60] * 20))
    series = read_traffic(TrafficTrace(file=file))
    assert advised(series, "where") == "way=up"
    assert "'up' (about 1,400 bytes), 'down' (about 60 bytes)" in series.table.notes[-1]


IDLE = table(snr=[7, 9, 0, 0] * 10 + [0], errors=[0] * 41, blocks=[50, 50, 0, 0] * 10 + [4])


def test_zero_is_no_reading_only_where_nothing_was_received(saved):
    series = read_channel(ChannelTrace(file=saved(IDLE), column="snr"))
    assert (series.values.tolist(), series.missing) == ([7, 9] * 10 + [0], 20)
    told = read_channel(
        ChannelTrace(file=saved(IDLE), column="snr", missing=advised(series, "missing"))
    )
    assert (len(told.values), told.missing) == (41, 0)


@pytest.mark.parametrize("mark", [0, -1, -50, 63.5])
def test_a_repeated_value_far_from_the_rest_is_pointed_out(saved, mark):
    readings = list(range(10, 30))
    file = saved(table(snr=readings + [mark] * 4))
    missing = advised(read_channel(ChannelTrace(file=file, column=1)), "missing")
    assert (
        read_channel(ChannelTrace(file=file, column=1, missing=missing)).values.tolist() == readings
    )


@pytest.mark.parametrize(("name", "value"), [("snr", 0), ("snr", 30), ("cqi", 15)])
def test_a_constant_column_is_pointed_out(saved, name, value):
    series = read_channel(ChannelTrace(file=saved(table(**{name: [value] * 9})), column=1))
    assert f"{name} is constant" in series.table.notes[-1]


def test_where_zero_marks_no_reading_one_far_from_every_reading_is_a_mark_too(saved):
    file = saved(table(snr=[27, 29, 0, 0] * 10 + [0], blocks=[50, 50, 0, 0] * 10 + [4]))
    series = read_channel(ChannelTrace(file=file, column="snr"))
    assert (series.values.tolist(), series.missing) == ([27, 29] * 10, 21)
