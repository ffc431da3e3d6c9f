"""One small trace, saved in many ways."""

import hashlib
import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deploy.scenario.config import configure
from deploy.scenario.prepare import prepare
from deploy.scenario.traces.series import read_channel, read_traffic
from deploy.scenario.traces.table import MAX_BYTES
from protocol.errors import InputError
from protocol.models import ChannelTrace, TrafficTrace

CLEAN = "time,cell,snr\n0.5,a,-3.25\n1.5,a,\n2.5,a,10\n4.5,a,0.75\n"


def with_times(*times):
    cells = ("-3.25", "", "10", "0.75")
    return "time;snr\n" + "".join(f"{t};{cell}\n" for t, cell in zip(times, cells, strict=True))


RESAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "Windows code page": CLEAN.replace(",a,", ",é,").replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(-?\d)\.(\d+)", r'"\1,\2"', CLEAN),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",\n", ",NaN\n").replace(",", "   "),
    "upper case and padding": CLEAN.upper().replace(",", " , "),
    "title and empty rows": "Drive test 3,,\n,,\n" + CLEAN.replace("2.5", "\n# stop\n2.5") + ",,\n",
    "header as a comment": "% " + CLEAN,
    "repeated header": CLEAN.replace("2.5", "time,cell,snr\n2.5"),
    "a total below": CLEAN + "Total,,7.5\n",
    "a footer": CLEAN + "\nSource files\nD:\\logs\\walk2.bin\n",
    "a total in another language": CLEAN + "Mittelwert,,2.5\n",
    "a subtotal": CLEAN.replace("2.5", "Subtotal,,-3.25\n2.5"),
    "a line of units": CLEAN.replace("snr\n", "snr\ns,,dB\n"),
    "other units too": CLEAN.replace("snr\n", "snr\ns,km/h,dB\n"),
    "aligned, with units": "Time (s)  SNR (dB)\n0.5  -3.25\n1.5  NaN\n2.5  10\n4.5  0.75\n",
    "a total on the right": "time,snr,x\n0.5,-3.25,a\n1.5,,a\n2.5,10,a\n4.5,0.75,a\n9,7.5,Total\n",
    "compact dates": with_times(20240331140558, 20240331140559, 20240331140600, 20240331140602),
    "units in the names": CLEAN.replace("time,", "Time [s],").replace("snr", "SNR (dB)"),
    "a semicolon in each row": CLEAN.replace(",a,", ",101;102,"),
    "Markdown": "|time|snr|\n|---|---|\n|0.5|-3.25|\n|1.5||\n|2.5|10|\n|4.5|0.75|\n",
    "ragged": CLEAN.replace("a,\n", "a\n").replace("10\n", "10,,\n"),
    "missing as a word": CLEAN.replace("a,\n", "a,#N/A\n"),
    "units and a true minus": CLEAN.replace("-3.25", "−3.25 dB"),
    "out of order": "time,snr\n4.5,0.75\n0.5,-3.25\n2.5,10\n1.5,-\n",
    "epoch ms": with_times(*(1_700_000_000_000 + ms for ms in (0, 1_000, 2_000, 4_000))),
    "ISO dates": with_times(*(f"2024-02-29T10:00:0{s}Z" for s in (0, 1, 2, 4))),
    "dotted dates": with_times(*(f"2019.12.16_12.27.0{s}" for s in (0, 1, 2, 4))),
    "US dates": with_times(*(f"1/2/2024 1:00:0{s} PM" for s in (0, 1, 2, 4))),
    "past midnight": with_times("23:59:58", "23:59:59", "00:00:00", "00:00:02"),
}


@pytest.mark.parametrize("name", RESAVED)
def test_a_resaved_channel_trace_reads_the_same(saved, name):
    series = read_channel(ChannelTrace(file=saved(RESAVED[name]), column="snr", time_column="time"))
    assert series.values.tolist() == [-3.25, 10, 0.75]
    assert (series.times_s.tolist(), series.duration_s, series.missing) == ([0, 2, 4], 4, 1)


def test_what_was_left_out_is_said(saved):
    series = read_channel(ChannelTrace(file=saved(RESAVED["title and empty rows"]), column=3))
    assert series.table.notes == [
        "left out 1 title or other line, first at line 1",
        "left out 1 comment line, first at line 7",
    ]


def test_an_open_quote_is_found_on_its_own_line_and_not_on_the_comment_above(saved):
    file = saved('time,snr\n0,1\n# moved\n1,"2\n2,3\n3,4\n')
    with pytest.raises(InputError, match="line 4 opens a quote"):
        read_channel(ChannelTrace(file=file, column="snr"))


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        (CLEAN, {"column": "sinr"}, "did you mean 'snr'?"),
        (CLEAN, {"column": 4}, "give one from 1 to 3"),
        (CLEAN.replace("10", "1O"), {}, "line 4: snr is '1O', not a number"),
        (CLEAN.replace("10", "inf"), {}, "line 4: snr is 'inf'"),
        (CLEAN.replace("10", "31415"), {}, "line 4: snr is '31415', beyond any real"),
        (CLEAN.replace("10", "10,5"), {}, "line 4 has 4 cells and not 3"),
        (CLEAN.replace("2.5,a", '2.5,"a'), {}, "line 4 opens a quote"),
        (CLEAN.replace("cell", "snr"), {}, "more than once; give its number, 2 or 3"),
        (CLEAN, {"unit": "linear"}, "line 2: snr is '-3.25', not a linear gain"),
        (CLEAN, {"where": "cell=b"}, "no row is left, since cell is 'a' (4)"),
        ("1,5\n2,25\n", {"column": 1}, "may be one number or two columns"),
        ("t;snr\n1;1,250\n", {}, "line 2: snr is '1,250', whose mark may stand"),
        ("t;snr\n01/02/2024;1\n02/02/2024;2\n", {"time_column": 1}, "may come first"),
        (b"PK\x03\x04rest", {}, "a damaged zip file"),
        ("", {}, "no rows"),
        (CLEAN.encode("utf-32"), {}, "or Windows-1252; save it as UTF-8"),
        (CLEAN.replace("2.5,a", '2.5,"a\nb"'), {}, "line 4 opens a quote"),
        (CLEAN.replace("10", '"10,5"'), {}, "line 4: snr is '10,5', not a number like the others"),
        ("t,snr\n59:58.5,1\n59:59.5,2\n", {"time_column": 1}, "not a known form"),
        ("t,snr\nDec 31 23:59:59,1\nJan 1 00:00:00,2\n", {"time_column": 1}, "with no year"),
        ("t,snr\n02-01 23:59:59,1\n02-02 00:00:00,2\n", {"time_column": 1}, "may come first"),
        (",".join("123456789012") + "\n", {"column": 1}, "save each series down a column"),
        ("snr\n10\n12\n\nMean\n11\n", {}, "line 5: snr is 'Mean'"),
        ("t,snr\n1.71189E+12,1\n1.71189E+12,2\n", {"time_column": 1}, "has rounded"),
        ("snr =\n\n   1.0e+02 *\n\n    0.1050\n", {"column": 1}, "with a scale"),
        ("rate (MB/s)\n10\n12\n", {"column": 1}, "another unit than dB"),
        ("snr\n10\n-100\n12\n-100\n11\n-100\n", {}, "give --missing -100"),
        ("UE #,snr\n1,10\n2,20\n", {}, "2 sources"),
        (CLEAN, {"where": "snr>=1"}, "write C=VALUE, C>N or C<N"),
        ("t,snr\n10:00,1\n10:01,2\n", {"time_column": 1}, "not a known form"),
        ("t,snr\nMay 1 10:00:00 CET,1\nMay 1 11:00:01 CEST,2\n", {"time_column": 1}, "line 3"),
        (
            "t,snr\n0.1 0.2 0.3,3.5 -1.5 2\n",
            {},
            "'3.5 -1.5 2', which is a whole series in one cell",
        ),
    ],
)
def test_an_ambiguous_file_is_refused_with_the_line_and_the_cause(saved, data, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_channel(ChannelTrace(file=saved(data), **{"column": "snr"} | keys))


def test_a_filter_says_which_values_it_left_out(saved):
    spec = ChannelTrace(file=saved(CLEAN.replace("2.5,a", "2.5,a.")), column=3, where="cell=a")
    assert "left out 1 rows where cell is 'a.' (1)" in read_channel(spec).table.notes


def test_a_spreadsheets_day_numbers_are_never_taken_for_seconds(saved):
    file = saved(with_times(*(f"{46_095.5 + s / 86_400:.10f}" for s in (0, 1, 2, 4))))
    with pytest.raises(InputError, match=r"line 5: .* --time-unit days"):
        read_channel(ChannelTrace(file=file, column=2, time_column=1))
    series = read_channel(ChannelTrace(file=file, column=2, time_column=1, time_unit="days"))
    assert series.times_s.tolist() == [0, 2, 4]


def test_a_clock_without_dates_may_run_for_days(saved):
    file = saved(with_times("08:00:00", "18:00:00", "04:00:00", "14:00:00"))
    series = read_channel(ChannelTrace(file=file, column=2, time_column=1))
    assert (series.times_s / 3_600).tolist() == [0, 20, 30]


def test_a_column_of_dates_goes_with_the_clock_times(saved):
    file = saved("Date,Time,snr\n2024-03-30,14:00:00,10\n2024-03-31,14:00:01,20\n")
    assert read_channel(ChannelTrace(file=file, column=3, time_column=2)).duration_s == 86_401


def test_the_numbers_that_pandas_gives_to_columns_are_no_row(saved):
    series = read_channel(ChannelTrace(file=saved("0,1\n0.0,10.5\n0.5,12.5\n"), column=2))
    assert series.values.tolist() == [10.5, 12.5]


def test_units_become_decibels(saved):
    linear = read_channel(ChannelTrace(file=saved("100\n0.5\n"), column=1, unit="linear"))
    assert linear.values == pytest.approx([20, -3.0103], abs=1e-4)
    cqi = read_channel(ChannelTrace(file=saved("cqi\n1\n0\n15\n"), column=1, unit="cqi"))
    assert [math.log2(1 + 10 ** (db / 10) / 5.53) for db in cqi.values] == pytest.approx(
        [0.15, 5.55]
    )
    assert cqi.missing == 1


@pytest.mark.parametrize(
    ("data", "keys"),
    [
        ("t,who,len\n0,me,100\n0.1,you,9\n0.25,me,1500\n", {"time_column": "t", "where": "who=ME"}),
        ('t,len\n0,100\n0.25,"1,500"\n', {"time_column": "t"}),
        ("t;len\n0;100\n0,25;1.500\n", {"time_column": "t"}),
        ("t,len\n7,800\n257,12000\n", {"time_column": 1, "time_unit": "ms", "size_unit": "bits"}),
        ("t,who,len\n9,1,100\n0.1,2,9\n0.15,1,1500\n", {"gap_column": "t", "where": "who=1"}),
        ("   0.00    100\n   0.25   1500\n", {"time_column": 1, "size_column": 2}),
    ],
)
def test_packets_read_the_same_from_times_or_gaps(saved, data, keys):
    series = read_traffic(TrafficTrace(file=saved(data), **{"size_column": "len"} | keys))
    assert (series.times_s.tolist(), series.values.tolist()) == ([0, 0.25], [800, 12_000])


@settings(max_examples=300)
@given(st.text('0123456789,;.\t \n\n"-:/#%tsnr', max_size=50), st.sampled_from([None, 1, "t"]))
def test_any_text_is_read_or_refused_in_words(saved, text, time_column):
    try:
        series = read_channel(ChannelTrace(file=saved(text), column=2, time_column=time_column))
    except InputError as error:
        message = str(error)
    else:
        assert all(map(math.isfinite, series.values))
        return
    assert ";" in message


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 200 MB"):
        read_channel(ChannelTrace(file=str(tmp_path / "big.csv"), column=1))


def test_a_trace_beside_its_scenario_is_found_and_hashed(tmp_path):
    data = b"snr\n20\n24\n28\n"
    (tmp_path / "t.csv").write_bytes(data)
    (tmp_path / "s.toml").write_text("[[group]]\nchannel = {model='trace', file='t.csv', column=1}")
    hashes = prepare(configure(tmp_path / "s.toml")).scenario.traces_sha256
    assert list(hashes.values()) == [hashlib.sha256(data).hexdigest()]


def test_a_recording_keeps_the_order_of_packets_in_one_slot(tmp_path):
    (file := tmp_path / "live.csv").write_text("time_ms,bytes\n4,900\n4,100\n4,500\n7,60\n")
    keys = {"time_column": "time_ms", "size_column": "bytes", "duration_ms": 10}
    series = read_traffic(TrafficTrace(file=str(file), **keys))
    assert (series.values / 8).tolist() == [900, 100, 500, 60]
    assert series.times_s.tolist() == [0.004, 0.004, 0.004, 0.007]
