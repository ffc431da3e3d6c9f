"""A scenario of format 1 reads its traces as it did then, or is refused with the cause."""

import numpy as np
import pytest

from deploy import api
from deploy.results.record.folder import open_record
from deploy.scenario.config import configure
from deploy.scenario.prepare import prepare
from protocol.errors import InputError
from tests.captures import gtp, ip
from tests.commands import ROOT
from tests.deploy.scenario.test_trace_arrays import npz
from tests.deploy.scenario.test_trace_captures import CAPTURED, SOURCES, two_ues
from tests.deploy.scenario.test_trace_shapes import CONSOLE

SIZES = {"time_column": 1, "size_column": 2, "size_unit": "bytes"}


def migrated(saved, data, keys, **settings):
    kind = "channel" if "column" in keys else "traffic"
    model = {"model": "trace", "file": saved(data), **keys}
    table = {"format": 1, "group": [{"changes": [{"slot": 9, kind: model}]}]}
    return getattr(prepare(configure(table, **settings)).scenario.group[0].changes[0], kind)


ASSUMED = {
    "whole times": ("t,b\n0,9\n20,5\n", SIZES, {"time_unit": "s"}),
    "a named unit": ("t_ms,b\n0,9\n20,5\n", SIZES, {"time_unit": None}),
    "Unix times": ("t,b\n1700000000000,9\n1700000000020,5\n", SIZES, {"time_unit": None}),
    "points": ("t;b\n1.250;9\n2.500;5\n", SIZES, {"decimal": "point"}),
    "small gains": ("x\n0.2\n0.7\n", {"column": 1}, {"unit": "db"}),
    "a far value": ("x\n1\n2\n3\n4\n5\n-30\n-30\n-30\n", {"column": 1}, {"missing": ("none",)}),
    "a neighbour": (CONSOLE, {"column": "ul.rsrp", "mean_db": 0}, {"column": "neighbour.rsrp"}),
    "a total": ("t,x\n0,2\n1,7\n2,3\nTotal,12\n", {"column": 2}, {}),
}


@pytest.mark.parametrize("name", ASSUMED)
def test_what_was_assumed_is_written_in(saved, name):
    data, keys, written = ASSUMED[name]
    model = migrated(saved, data, keys)
    assert {key: getattr(model, key) for key in written} == written
    assert model.format_1 is None


MISREAD = {
    "for bytes": ("t,size_bits\n0,800\n0.5,400\n", SIZES),
    "like a counter": ("".join(f"{n / 2},{99 * n + 9}\n" for n in range(9)), SIZES),
    "took timeMs for seconds": ("timeMs,b\n0,9\n20,5\n", SIZES),
    "2 sources": ("Time,Source,Length\n0,a,9\n0.5,b,5\n", {}),
    "headers of GTP-U": (two_ues(lambda p: ip("10.0.0.1", gtp(p))[0]), {"where": "src=10.0.0.1"}),
    "each copy": (CAPTURED["mirror"](SOURCES[0]), {}),
    "Pathloss for a gain": ("Pathloss\n80\n110\n", {"column": 1, "mean_db": 0}),
    "PL for a gain": ("PL\n80\n110\n", {"column": 1, "unit": "db"}),
    "no SNR": ("RSRP\n-80\n-90\n", {"column": 1}),
    "for an SNR": ("RSRP\n-80\n-90\n", {"column": 1, "unit": "db"}),
    "part of a cell": ("t,snr,cells\n0,5,101;102\n1,6,101;102\n", {"column": 2}),
    "32-bit float": ("snr\n-99.9000015258789\n-21\n", {"column": 1}),
    "as a row": ("t,x\n0,2\n1,7\n2,3\nSumme,12\n", {"column": 2}),
    "timedelta64": (npz(t=np.arange(3).astype("m8[s]"), a=[2, 4, 3], b=[1, 1, 2]), {"column": 2}),
}


@pytest.mark.parametrize("cause", MISREAD)
def test_what_was_misread_is_refused(saved, cause):
    with pytest.raises(InputError, match=cause):
        migrated(saved, *MISREAD[cause])


def test_nothing_is_assumed_of_another_file_that_is_set_on_top(saved):
    data, keys, _ = ASSUMED["whole times"]
    with pytest.raises(InputError, match='time_unit = "s"'):
        migrated(saved, data, keys, settings={"group.changes.0.traffic.file": saved(data)})


def test_a_stored_record_with_whole_times_replays_to_its_digest(tmp_path):
    stored = ROOT / "tests/deploy/results/record-whole-times/record"
    digest = api.run(stored / "scenario.toml", out=tmp_path)["digest"]
    assert digest == open_record(stored).summary.digest
    (group,) = open_record(tmp_path).scenario.group
    assert (group.channel.time_unit, group.traffic.time_unit) == ("s", None)
