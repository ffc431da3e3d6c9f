"""A trace or a scenario, saved in ways drawn at random, reads as the clean one or is refused."""

import gzip
import random
from datetime import datetime, timedelta

import pytest

from deploy.scenario.config import configure
from deploy.scenario.traces.series import read_channel, read_traffic
from protocol.errors import InputError
from protocol.models import ChannelTrace, TrafficTrace

STAMPS = [
    "%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%dT%H:%M:%S.%fZ", "%Y-%m-%dT%H:%M:%S.%f+01:00", "%H:%M:%S.%f",
    "%Y/%m/%d %H:%M:%S,%f", "%d.%m.%Y %H:%M:%S.%f", "%d/%m/%Y %H:%M:%S.%f", "%m/%d/%y %H:%M:%S.%f",
    "%m/%d/%Y %I:%M:%S.%f %p", "%d-%b-%Y %H:%M:%S.%f", "%b %d, %Y %H:%M:%S.%f CET",
    "%b %d %H:%M:%S.%f", "%Y.%m.%d_%H.%M.%S.%f", "%Y%m%d %H:%M:%S.%f", "%y-%m-%d %H:%M:%S.%f",
    "%a %b %d %H:%M:%S.%f %Y", "%m-%d %H:%M:%S.%f", "%M:%S.%f", "%H:%M:%S:%f", "%I:%M:%S.%f %p",
]  # fmt: skip
STARTS = [
    "2024-03-14 09:30:00",
    "2024-01-31 23:59:55",
    "2024-02-01 23:59:57",
    "2024-05-05 11:59:58",
]
TITLES = [
    ["Drive test 3"], ["Exported 2024-03-14 10:00", ""], ["# made by logger 2.1, build 7"],
    ["Value and time of one walk"], [("Site", "Cork"), ("Rate", "10"), ""], ["2024"], ["", ""],
    [("Report", "", "")], ["Walk, day 2"], ["=========="],
]  # fmt: skip
FOOTERS = [
    ["", "Source files", r"D:\logs\walk2.bin"], ["End of log"], ["(12 rows)"], ["", "", ""],
    [("Total", "7.5")], [("Mittelwert", "7.5")], ["Generated 2024-03-14"], ["12 rows selected"],
    ["", ("Samples", "12")], ["# done"], [("Average", "3", "4")],
]  # fmt: skip


def resaved(rng, times_s, values, name):
    """A file's bytes, and the keys that name its columns of values and of times."""
    mark = rng.choice([",", ";", "\t", "|", " ", ", ", "   "])
    comma, quotes_all = rng.random() < 0.3, rng.random() < 0.15
    start = datetime.fromisoformat(rng.choice(STARTS))

    def number(value):
        return str(value).replace(".", ",") if comma else str(value)

    stamp = rng.choice(STAMPS)
    time_name, write_time = rng.choice(
        [
            ("time", number),
            ("Time (ms)", lambda s: str(round(s * 1_000))),
            ("time", lambda s: str(1_700_000_000_000 + round(s * 1_000))),
            *[("time", lambda s: (start + timedelta(seconds=s)).strftime(stamp))] * 3,
        ]
    )
    columns = [(time_name, map(write_time, times_s)), (name, map(number, values))]
    for extra in (("cells", "101;102"), ("note", "a b"), ("speed", number(1.5)), ("site", "Köln")):
        if rng.random() < 0.2:
            columns.insert(rng.randint(0, len(columns)), (extra[0], [extra[1]] * len(values)))
    names = [column[0] for column in columns]
    rows = list(zip(*(column[1] for column in columns), strict=True))
    header = tuple(map(rng.choice([str, str.upper, str.title]), names))
    for between in ("", ("",) * len(names), header, "# moved"):
        if rng.random() < 0.15:
            rows.insert(rng.randint(1, len(rows)), between)
    by_name = rng.random() < 0.6
    has_header = by_name or time_name != "time" or header in rows or rng.random() < 0.6
    title, footer = (rng.choice(some) if rng.random() < 0.4 else [] for some in (TITLES, FOOTERS))
    end = mark.strip(" ") if rng.random() < 0.1 else ""

    def line(row):
        if isinstance(row, str):
            return row
        needs_quotes = [quotes_all or (mark.strip(" ") or " ") in cell for cell in row]
        return mark.join(f'"{c}"' if q else c for c, q in zip(row, needs_quotes, strict=True)) + end

    lines = map(line, [*title, *[header] * has_header, *rows, *footer])
    text = rng.choice(["\n", "\r\n", "\r"]).join([*lines, *[""] * rng.randint(0, 1)])
    data = text.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    keys = [n if by_name else names.index(n) + 1 for n in (name, time_name)]
    return gzip.compress(data) if rng.random() < 0.1 else data, keys


def outcome(saved, seed):
    """What was read, as pairs of a time and a value, and what was written. None if refused."""
    rng = random.Random(seed)
    times_s = [0.25 * n for n in range(0, rng.choice([4, 12, 40]) * 3, 3)]
    is_channel = rng.random() < 0.6
    gains = [round(rng.uniform(-9, 20), rng.choice([1, 2])) for _ in times_s]
    values = gains if is_channel else [1_400, 60, *(rng.randint(40, 1_500) for _ in times_s[2:])]
    is_reversed = rng.random() < 0.1
    step, name = -1 if is_reversed else 1, "snr" if is_channel else "bytes"
    data, (column, time) = resaved(rng, times_s[::step], values[::step], name)
    keys = {"file": saved(data), "time_column": time}
    if not is_reversed and rng.random() < 0.3:
        keys = {"file": keys["file"], "sample_ms": 750}
    try:
        if is_channel:
            series = read_channel(ChannelTrace(column=column, **keys))
        else:
            series = read_traffic(TrafficTrace(size_column=column, **keys))
    except InputError as error:
        assert ";" in str(error)  # noqa: PT017
        return None
    read = series.values if is_channel else series.values / 8
    return (series.times_s.tolist(), read.tolist(), series.missing), (times_s, values, 0)


@pytest.mark.long_after_first
@pytest.mark.parametrize("first", range(0, 1_500, 150))
def test_no_way_of_saving_a_trace_is_misread(saved, first):
    outcomes = {seed: outcome(saved, seed) for seed in range(first, first + 150)}
    read = {seed: pair for seed, pair in outcomes.items() if pair}
    assert [seed for seed, (got, written) in read.items() if got != written] == []
    assert len(read) >= 0.8 * len(outcomes)


SCENARIO = """seed = 7
slots = 1000

[cell]
slot_ms = 0.5

[[group]]
name = "Größe €5"
count = 3
delay_ms = 12.5
channel = { model = "rician", mean_db = -1.25 }
"""
HARMLESS = [
    lambda text: text.replace("\n", "\n\n"),
    lambda text: text.replace(" = ", "\t=\t"),
    lambda text: text.replace("delay_ms", "Delay_MS").replace("rician", "RICIAN"),
    lambda text: text.replace("[cell]", "[Cell]").replace("[[group]]", "[[GROUP]]"),
    lambda text: f"# Zürich, 5° – “north”\n{text}# end\n",
    lambda text: text.replace("1000", "1e3"),
]
BROKEN = [
    lambda text: text.replace("12.5", "12,5"),
    lambda text: text.replace("-1.25", "-1,25"),
    lambda text: text.replace("1000", "1,000"),
    lambda text: text.replace("1000", "1.000"),
    lambda text: text.replace('"rician"', "“rician”"),
    lambda text: text.replace("-1.25", "–1.25"),
    lambda text: text.replace(" = ", ": "),
    lambda text: f"My cell\n{text}",
    lambda text: f"{text}Saved on 2024-03-14\n",
]


@pytest.mark.parametrize("change", [*HARMLESS, *BROKEN])
def test_no_way_of_saving_a_scenario_is_misread(saved, change):
    clean = configure(saved(SCENARIO)).scenario
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252"):
        for end in ("\n", "\r\n", "\r"):
            file = saved(change(SCENARIO).replace("\n", end).encode(encoding))
            if change in HARMLESS:
                assert configure(file).scenario == clean
            else:
                with pytest.raises(InputError, match="; "):
                    configure(file)
