"""A column's unit and meaning come from the file or from a key, and are never guessed."""

import math
import os
import re
import subprocess
import sys
import tomllib
from itertools import accumulate

import pytest

from deploy import api
from deploy.scenario.advice import in_keys
from deploy.scenario.config import configure
from deploy.scenario.prepare import prepare
from deploy.scenario.traces.series import read_channel, read_traffic
from protocol.errors import InputError
from protocol.models import ChannelTrace, TrafficTrace
from protocol.radio import Radio
from protocol.scenario import CellSettings


def read(spec):
    return (read_channel if isinstance(spec, ChannelTrace) else read_traffic)(spec)


def remedies(spec):
    """The settings that the refusal offers, as a scenario would have them."""
    with pytest.raises(InputError) as refusal:
        read(spec)
    advice = in_keys(str(refusal.value)).rpartition("; ")[2]
    return [tomllib.loads(key) for key in re.findall(r'\w+ = (?:"[^"]*"|true|false)', advice)]


def traffic(saved, text, **keys):
    return TrafficTrace(file=saved(text), **{"time_column": 1, "size_column": 2} | keys)


def packets(series):
    return series.times_s.tolist(), (series.values / 8).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "t,size_bits\n0,800\n0.5,400\n",
        "t,Size (bit)\n0,800\n0.5,400\n",
        "t,packetBits\n0,800\n0.5,400\n",
        "t,size\ns,bits\n0,800\n0.5,400\n",
        "t,size\n0,800 bits\n0.5,400 bits\n",
        "0\t800\tbits\n0.5\t400\tbits\n",
        "timeMs,size\n0,100\n500,50\n",
        "elapsed_usec,octets\n0,100\n500000,50\n",
        "t,size\n0 ms,100 B\n500 ms,50 B\n",
    ],
)
def test_a_unit_is_taken_from_wherever_the_file_gives_it(saved, text):
    assert packets(read(traffic(saved, text))) == ([0, 0.5], [100, 50])


SIZES = [95, 99, 86, 105, 110, 89, 90]
HALVES = [n / 2 for n in range(len(SIZES))]
TOTALS = "".join(f"{n / 2},{total}\n" for n, total in enumerate(accumulate(SIZES)))
# The file, the keys that it needs, and the packets for each of the remedies in turn.
OPEN = {
    "whole times": ("t,b\n0,9\n20,5\n", {}, [([0, 20], [9, 5])]),
    "whole gaps": ("t,b\n0,9\n20,5\n", {"time_column": None, "gap_column": 1}, [([0, 20], [9, 5])]),
    "no Unix times": ("t,b\n1000000001,9\n1500000001,5\n", {}, [([0, 5e8], [9, 5])]),
    "thousands or decimals": (
        "t_ms;b\n0;9\n1.500;5\n",
        {},
        [([0, 0.0015], [9, 5]), ([0, 1.5], [9, 5])],
    ),
    "day or month": ("t,b\n01/02/2024,9\n02/02/2024,5\n", {}, [([0, 86_400], [9, 5])]),
    "kilobytes": ("t,size_kB\n0,9\n0.5,5\n", {}, [([0, 0.5], [9, 5])]),
    "kilobytes in one word": ("t,SizeKB\n0,9\n0.5,5\n", {}, [([0, 0.5], [9, 5])]),
    "a rate": ("t,bitrate\n0,9\n0.5,5\n", {}, [([0, 0.5], [9, 5])]),
    "bits in a title": ("# time, size in bits\n0 9\n0.5 5\n", {}, [([0, 0.5], [9, 5])]),
    "signed sizes": (
        "t_us,size\n0,200\n1000,-1400\n3000,100\n",
        {},
        [([0, 0.003], [200, 100]), ([0], [1_400])],
    ),
    "signs with no header": (
        "0,200\n0.5,-90\n1.5,100\n",
        {},
        [([0, 1.5], [200, 100]), ([0], [90])],
    ),
    "a running total": (TOTALS, {}, [(HALVES, SIZES), (HALVES, [*accumulate(SIZES)])]),
    "a short total": (
        "t,total_bytes\n0,5\n0.5,9\n1,15\n",
        {},
        [([0, 0.5, 1], [5, 4, 6]), ([0, 0.5, 1], [5, 9, 15])],
    ),
    "the next gap": (
        "to_next_s,b\n1,9\n2,5\n",
        {"time_column": None, "gap_column": 1},
        [([0, 1], [9, 5]), ([0, 2], [9, 5])],
    ),
}


@pytest.mark.parametrize("name", OPEN)
def test_what_is_open_is_refused_and_each_remedy_settles_it(saved, name):
    text, keys, expected = OPEN[name]
    offered = remedies(traffic(saved, text, **keys))
    assert [packets(read(traffic(saved, text, **keys | remedy))) for remedy in offered] == expected


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("t\tip.len\n0\t100\n0.5\t156,128\n", {}, "between two values"),
        ("time_delta,b\n0,9\n0.5,5\n0.1,7\n", {}, "--gap-column"),
        (
            "14:05:09.1 IP a.1 > b.2: UDP, length 9\n14:05:09.6 IP b.2 > a.1: UDP, length 5\n",
            {"time_column": None, "size_column": None},
            "2 sources",
        ),
    ],
)
def test_what_tshark_and_tcpdump_print_is_not_misread(saved, text, keys, cause):
    with pytest.raises(InputError, match=cause):
        read(traffic(saved, text, **keys))


def test_a_counter_may_start_high_stand_still_and_start_again(saved):
    counts = [7_000, 7_100, 7_100, 7_150, 7_160, 7_200, 30, 50, 70, 90, 95, 99, 120]
    text = "".join(f"{n / 2},{count}\n" for n, count in enumerate(counts))
    assert remedies(traffic(saved, text))[0] == {"cumulative": True}
    sizes = packets(read(traffic(saved, text, cumulative=True)))[1]
    assert sizes == [100, 50, 10, 40, 30, 20, 20, 20, 5, 4, 21]


def test_either_separator_can_be_chosen_where_both_fit(saved):
    keys = {"file": saved("snr,cells\n5,101;102\n6,101;103\n"), "column": 1}
    specs = [ChannelTrace(**keys, **remedy) for remedy in remedies(ChannelTrace(**keys))]
    assert (specs[1].separator, read(specs[1]).values.tolist()) == ("comma", [5, 6])


def test_frames_without_times_come_at_a_fixed_step(saved, slotbid):
    file = saved("96000\tbits\tI\n16000\tbits\tP\n0\tbits\tP\n8000\tbits\tP\n")
    assert "--sample-ms" in slotbid.refusal("trace", "traffic", file, "--size-column", 1)
    frames = {"model": "trace", "file": file, "size_column": 1, "sample_ms": 40}
    (ue,) = api.run({"group": [{"count": 1, "traffic": frames}]}, slots=320)["ues"]
    assert (ue["packets_arrived"], ue["fragments_arrived"]) == (6, 2 * 60)


@pytest.mark.parametrize("name", ["Pathloss", "path_loss_db", "PL (dB)", "couplingLoss"])
def test_a_loss_is_a_negative_gain(saved, name):
    assert read(ChannelTrace(file=saved(f"{name}\n80\n110\n"), column=1)).values.tolist() == [
        -80,
        -110,
    ]


@pytest.mark.parametrize(
    "title", ["t throughput", "t DL_bitrate", "t ul_mcs", "# path loss over time"]
)
def test_a_column_that_is_no_gain_by_its_name_needs_its_unit(saved, title):
    spec = ChannelTrace(file=saved(f"{title}\n0 4\n1 2\n"), column=2)
    assert remedies(spec) == [{"unit": "db"}]


@pytest.mark.parametrize("cell", [CellSettings(), CellSettings(subbands=4, snr_gap_db=3.0)])
def test_a_rate_becomes_the_gain_at_which_the_peak_power_carries_it(saved, cell):
    """Three fragments of 2,000 bits in each slot of 1 ms are 6 Mbit/s."""
    for text, unit in (("6\n", "mbps"), ("rate_kbps\n6000\n", None), ("x\n6 Mbit/s\n", None)):
        (gain_db,) = read_channel(ChannelTrace(file=saved(text), column=1, unit=unit), cell).values
        radio = Radio(CellSettings(subbands=cell.subbands, snr_gap_db=cell.snr_gap_db))
        assert radio.radiated_w[0, 3] * radio.gains[0] / 10 ** (gain_db / 10) == pytest.approx(10)
    assert cell.subbands > 1 or gain_db == pytest.approx(10 * math.log10((2**0.6 - 1) / 10))


@pytest.mark.parametrize(
    "text", ["RSRP\n-100\n-90\n", "rx_dbm\n-20\n-9\n", "Level\n-91\n-89\n", "pathloss\n80\n90\n"]
)
def test_a_received_power_or_a_loss_runs_only_with_a_mean(saved, text):
    channel = {"model": "trace", "file": saved(text), "column": 1}
    with pytest.raises(InputError, match=r"is no SNR.*; set mean_db"):
        prepare(configure({"group": [{"channel": channel}]}))
    assert api.run({"group": [{"channel": channel | {"mean_db": 0}}]}, slots=50)["complete"]


def test_the_command_names_the_unit_and_charts_what_is_replayed(saved, slotbid):
    file = saved("".join(f"{n // 2},{-6 if n % 2 else 2}\n" for n in range(12)))
    options = ["--column", 2, "--time-column", 1, "--time-unit", "s"]
    shown = slotbid("trace", "channel", file, *options).out
    assert re.search(r"^unit +db$", shown, re.MULTILINE)
    levels = re.findall(r"^ *([-−]?[\d.]+) ?[┤|+]", shown.replace("−", "-"), re.MULTILINE)
    assert levels
    assert all(-4 <= float(level) <= 0 for level in levels)


@pytest.mark.long
def test_a_run_with_no_trace_does_not_import_pandas(tmp_path):
    (tmp_path / "cell.toml").write_text("format = 1\nslots = 50\n")
    code = "import sys; from deploy.__main__ import main; main()"
    command = [sys.executable, "-c", code, "run", "cell.toml", "--processes", "1", "--json"]
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "basestation.job" in imported
    assert "pandas" not in imported
