"""Binary tables, JSON Lines and packet captures."""

import gzip
import io
import json
import pickle
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet
from scipy.io import savemat

from deploy.scenario.traces.series import read_channel, read_traffic
from deploy.scenario.traces.table import MAX_BYTES
from protocol.errors import InputError
from protocol.models import ChannelTrace, TrafficTrace
from tests.captures import LINKS, frame, pcap, pcapng


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def as_csv(times, snr):
    return (
        "t_s,snr_db\n" + "".join(f"{t},{x}\n" for t, x in zip(times, snr, strict=True))
    ).encode()


def as_xlsx(times, snr):
    book = openpyxl.Workbook()
    book.active.append(["Notes; with, separators"])
    sheet = book.create_sheet("log")
    for row in (["Drive 3"], ["t_s", "snr_db"], *zip(times, snr, strict=True)):
        sheet.append(row)
    return written(book.save)


WRITERS = {
    "csv": as_csv,
    "gzip": lambda *columns: gzip.compress(as_csv(*columns)),
    "xlsx": as_xlsx,
    "npy": lambda t, x: written(
        lambda f: np.save(f, np.rec.fromarrays([t, x], names="t_s,snr_db"))
    ),
    "npz": lambda t, x: written(lambda f: np.savez_compressed(f, t_s=t, snr_db=x)),
    "mat": lambda t, x: written(
        lambda f: savemat(f, {"log": {"t_s": t, "snr_db": x}}, do_compression=True)
    ),
    "parquet": lambda t, x: written(
        lambda f: parquet.write_table(pa.table({"t_s": t, "snr_db": x}), f)
    ),
    "jsonl": lambda *columns: "".join(
        json.dumps({"t_s": t, "ues": [{"radio": {"snr_db": x}}]}) + "\n"
        for t, x in zip(*columns, strict=True)
    ),
}


@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=15)
@given(st.lists(st.floats(-60, 60).map(lambda x: round(x, 9)), min_size=1, max_size=30))
def test_one_table_reads_the_same_in_every_format(saved, kind, snr):
    times = [number / 4 for number in range(len(snr))]
    file = saved(WRITERS[kind](times, snr))
    series = read_channel(ChannelTrace(file=file, column="snr_db", time_column="t_s"))
    assert (series.times_s.tolist(), series.values.tolist()) == (times, snr)


def test_a_matrix_is_read_by_column_number(saved):
    file = saved(written(lambda f: np.save(f, [[0, 4], [1, 6], [2, 8]])))
    assert read_channel(ChannelTrace(file=file, column=2)).values.tolist() == [4, 6, 8]


@pytest.mark.parametrize("write", [pcap, pcapng])
@settings(max_examples=40)
@given(
    sizes=st.lists(st.integers(100, 65_000), min_size=1, max_size=20),
    link=st.sampled_from(list(LINKS)),
    source=st.sampled_from(["192.0.2.1", "2001:db8:0::1"]),
    order=st.sampled_from("<>"),
    ticks=st.sampled_from([10**6, 10**9]),
    packed=st.booleans(),
)
def test_a_capture_gives_the_sizes_on_the_wire(
    saved, write, sizes, link, source, order, ticks, packed
):
    start = 1_700_000_000_999_999
    frames = (frame(link, source) + bytes([n]) for n in range(len(sizes)))  # which are no copies
    packets = [(start + 125 * n, size, next(frames)) for n, size in enumerate(sizes)]
    others = [(start, 99, frame(link, "192.0.2.9")), (start, 99, frame(link, source, 53))]
    data = write(others + packets, link, order, ticks)
    where = (f"Source={source}", "Source Port=5000", "udp.dstport=443", "Protocol=udp")
    series = read_traffic(
        TrafficTrace(file=saved(gzip.compress(data) if packed else data), where=where)
    )
    assert series.values.tolist() == [8 * size for size in sizes]
    assert series.times_s == pytest.approx([125e-6 * n for n in range(len(sizes))], abs=1e-12)


def test_a_capture_names_its_senders_and_may_be_cut_short(saved):
    data = pcap([(10**5 * n, 100, frame("ethernet", f"192.0.2.{n % 2}")) for n in range(4)])
    with pytest.raises(InputError, match=r"'192.0.2.0' \(2\), '192.0.2.1' \(1\)"):
        read_traffic(TrafficTrace(file=saved(data[:-9])))
    series = read_traffic(TrafficTrace(file=saved(data[:-9]), where="Source=*"))
    assert len(series.values) == 3
    assert "cut short or damaged after packet 3" in series.table.notes[0]


def zipped(name, data):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(name, data)

    return written(write)


HUGE = MAX_BYTES + 8
REFUSED = {
    "gzip bomb": (lambda: gzip.compress(bytes(10**6)) * 201, "expands past the limit"),
    "xlsx bomb": (lambda: zipped("xl/workbook.xml", bytes(HUGE)), "expands past the limit"),
    "mat bomb": (
        lambda: written(lambda f: savemat(f, {"x": np.zeros(HUGE // 8)}, do_compression=True)),
        "expands past the limit",
    ),
    "parquet bomb": (
        lambda: written(lambda f: parquet.write_table(pa.table({"x": pa.nulls(10**7, "int8")}), f)),
        "rows, the limit",
    ),
    "JSON arrays": (lambda: gzip.compress(b"[" + b"[1]," * 6_000_000 + b"[1]]"), "rows, the limit"),
    "JSON numbers": (lambda: b'{"x":[' + b"1," * 6_000_000 + b"1]}", "rows, the limit"),
    "one line": (lambda: b"1," * 60_000, "over 100,000 characters"),
    "objects": (lambda: written(lambda f: np.save(f, np.array([{}]))), "pickled objects"),
    "pickle": (lambda: pickle.dumps([1, 2]), "a Python pickle"),
    "complex": (lambda: written(lambda f: np.save(f, [1j, 2])), "is complex; save its power gain"),
    "iperf3": (
        lambda: json.dumps({"start": {}, "intervals": []}, indent=1),
        "iperf's report",
    ),
    "xml": (lambda: '<?xml version="1.0"?>\n<a x="1"/>', "XML or HTML"),
    "prose": (lambda: "Dear reader,\nthese are no numbers.\n", "no rows of numbers"),
    "half a gzip": (lambda: gzip.compress(b"1\n2\n")[:-9], "a damaged gzip file"),
}


@pytest.mark.long_after_first
@pytest.mark.parametrize("name", REFUSED)
def test_what_is_no_table_or_too_large_gets_a_true_message(saved, name):
    make, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read_channel(ChannelTrace(file=saved(make()), column=1))


def test_a_sheet_that_is_named_capture_is_no_packet_capture(saved):
    book = openpyxl.Workbook()
    book.active.title = "capture"
    for row in (["Time", "Length"], [0.5, 100], [1.5, 200]):
        book.active.append(row)
    series = read_traffic(TrafficTrace(file=saved(written(book.save))))
    assert series.values.tolist() == [800, 1_600]
