"""Files of arrays in which some member is no series."""

import io
import re
import struct
import zipfile
from functools import partial

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy import sparse
from scipy.io import savemat

from deploy.scenario.traces.series import read_channel
from protocol.errors import InputError
from protocol.models import ChannelTrace
from tests.deploy.scenario.test_trace_formats import written

SNR = [-3.0, 1.0, 4.0, -2.0, 6.0, 0.5]


def mat(**variables):
    return written(lambda file: savemat(file, variables))


def npz(**arrays):
    return written(lambda file: np.savez(file, **arrays))


def structs(**fields):
    """A MATLAB struct array, with an element for each item of the fields."""
    rows = list(zip(*fields.values(), strict=True))
    return np.array(rows, [(name, object) for name in fields])


def matlab_string(name):
    """A variable of the class `string`, which a MAT-file holds as an opaque object."""

    def element(kind, body):
        return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)

    handle = mat(x=np.ones((6, 1), np.uint32))[128:]
    flags = element(6, struct.pack("<II", 17, 0))
    return element(14, flags + b"".join(element(1, t) for t in (name, b"MCOS", b"string")) + handle)


def with_notes(data):
    file = io.BytesIO(data)
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr("notes.txt", "a drive")
    return file.getvalue()


def nested_parquet():
    table = pa.table({"taps": [[1, 2]] * 6, "snr": SNR, "noise": [9] * 6})
    return written(lambda file: parquet.write_table(table, file))


READ = {
    "a string": (mat(snr=SNR) + matlab_string(b"label"), "snr"),
    "durations before it": (npz(t=np.arange(6).astype("m8[ms]"), snr=SNR, other=np.ones(6)), 2),
    "a sparse matrix": (mat(paths=sparse.eye(3), snr=SNR), 1),
    "a struct for each sample": (mat(log=structs(t=range(6), snr=SNR)), "snr"),
    "a struct for each UE": (mat(ue=structs(snr=[np.ones(3), np.array(SNR)])), "snr[2]"),
    "a cell array": (mat(snr=np.array([np.ones(3), np.array(SNR)], object)), "snr[2]"),
    "pickled settings": (npz(config={"a": 1}, snr=SNR), "snr"),
    "a complex identity": (npz(snr=SNR, source=np.ones(6, complex)), "snr"),
    "a text file": (with_notes(npz(snr=SNR)), "snr"),
    "a nested column keeps its number": (nested_parquet(), 2),
}


@pytest.mark.parametrize("name", READ)
def test_an_odd_member_does_not_spoil_the_file(saved, name):
    data, column = READ[name]
    assert read_channel(ChannelTrace(file=saved(data), column=column)).values.tolist() == SNR


NAMED = {
    "an array of float64 with the shape (2, 200, 4)": mat(x=np.ones((2, 1, 200, 4))),
    "an array of int16 with the shape (9, 2, 4)": npz(x=np.ones((9, 2, 4), "i2")),
    "the shape (0,)": npz(x=[], snr=SNR),
    "x is a text, a sparse matrix": mat(x=sparse.eye(3)),
    "x is made of pickled objects": npz(x={"a": 1}, snr=SNR),
    "ue.x[1]": mat(ue=structs(x=[np.ones(3), np.ones(3)])),
    "x[1]": npz(x=np.ones((5, 2))),
    "a damaged MATLAB file": mat(x=SNR, rest=np.ones(50))[:-40],
}


@pytest.mark.parametrize("message", NAMED)
def test_a_member_that_is_no_series_is_described_truly(saved, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_channel(ChannelTrace(file=saved(NAMED[message]), column="x"))


def test_a_nested_parquet_column_is_named_with_its_type(saved):
    with pytest.raises(InputError, match="taps is 'of the type list<"):
        read_channel(ChannelTrace(file=saved(nested_parquet()), column=1))


def test_a_number_that_may_count_a_member_which_is_no_series_is_refused(saved):
    file = saved(npz(taps=np.ones((6, 2, 2)), t=np.arange(6), snr=SNR))
    with pytest.raises(InputError, match="column 2 may be t or snr"):
        read_channel(ChannelTrace(file=file, column=2))


def test_dates_and_durations_keep_their_own_unit(saved):
    steps = np.arange(6) * np.timedelta64(250, "ms")
    for times in (steps, np.datetime64("2024-03-14") + steps):
        table = pa.table({"t": times, "snr": SNR})
        for data in (npz(t=times, snr=SNR), written(partial(parquet.write_table, table))):
            series = read_channel(ChannelTrace(file=saved(data), column="snr", time_column="t"))
            assert series.times_s.tolist() == [0, 0.25, 0.5, 0.75, 1, 1.25]
