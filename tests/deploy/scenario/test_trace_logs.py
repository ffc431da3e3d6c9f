"""What loggers and consoles really write. The values are made up."""

import pytest

from deploy import api
from deploy.scenario.traces.series import read_channel, read_traffic
from protocol.errors import InputError
from protocol.models import ChannelTrace, TrafficTrace

GNB = """\
==== gNodeB started ===
          |------DL------|---------UL----------
 pci rnti | cqi mcs brate | pusch mcs brate  (%)
   1 4601 |  15  27  4.5k |  10.0  28   17k   0%
   1 4601 |  15  27  4.5k |   ovl  28   17k   0%
 pci rnti | cqi mcs brate | pusch mcs brate  (%)
   1 4601 |  15  27  4.5k |  14.0  28   17k   0%
"""
ENB = """\
rat pci rnti cqi brate | pusch pucch brate
lte   1   46  15     0 |  10.0   n/a     0
RACH:  tti=341, cc=0, preamble=3, offset=0, temp_crnti=0x46
User 0x46 connected
lte   1   46  15     0 |  14.0   n/a  2.1M
"""
UE = """\
-----Signal----|----DL----|--UL--
rat pci rsrp  cfo | snr brate | brate
 nr   1  -71 -1.4u|  10   0.0 | 0.0
Received RRC Connection Release (releaseCause: other)
 nr   1  -72  3.0u|  14   12k | 0.0
"""
JSON = '{"ue_list":[{"c":{"rnti":1,"snr":10}},{"c":{"rnti":1,"snr":14}}]}\n{"cpu":3}\n{"ue_li'
RATE_DB = pytest.approx(36.532125)  # 4.5k
CHANNELS = {
    "0 dBm": ("t,rsrp(dBm)\n0,0\n1,-90\n2,-100\n", {}, [-90, -100], "took 0 for a logger's mark"),
    "0 dB": ("t,snr\n0,0\n1,-4\n", {}, [0, -4], None),
    "int32": ("t,snr\n0,2147483647\n1,4\n2,-32768\n", {}, [4], "for a logger"),
    "32 bits": ("t,snr\n0,-99.9000015258789\n1,-21\n", {}, [-21], "took -99.9 for"),
    "told in 32 bits": ("t,snr\n0,-3.299999952316284\n1,2\n", {"missing": -3.3}, [2], None),
    "int8": ("t,snr\n0,127\n1,4\n2,-128\n", {}, [4], "took -128 for"),
    "a real -128": ("t,rsrp\n0,-128\n1,-119\n", {}, [-128, -119], None),
    "linear": ("% time\tsinrLinear\n1\t1\n2\t100\n", {}, [0, 20], "for linear, as its name says"),
    "ns-3": ("% cellId\tsinr\tIMSI\tRNTI\n1\t10\t1\t1\n", {}, [10], "as ns-3 writes it"),
    "told dB": ("t,snr_lin\n0,3\n", {"unit": "db"}, [3], "for db, as told"),
    "one of them": ("rnti,snr\n1,-2\n2,20\n", {"where": "rnti=2"}, [20], "left out 1 rows"),
    "gNB": (GNB, {"column": "pusch"}, [10, 14], "lines that do not fit"),
    "a rate": (GNB, {"column": "dl.brate", "unit": "linear", "missing": 9}, [RATE_DB] * 3, "left"),
    "eNB": (ENB, {"column": "pusch"}, [10, 14], "lines that do not fit"),
    "UE": (UE, {"column": "snr"}, [10, 14], "lines that do not fit"),
    "metrics": (JSON, {"column": "snr"}, [10, 14], "line 3, which is cut short"),
    "short header": ("t snr\n5 -4 1.5\n7 6 1.5\n", {}, [-4, 6], "took column 2 for db"),
    "two columns": (
        "-7,6\n8,7\n",
        {"column": 1, "decimal": "point"},
        [-7, 8],
        "took column 1 for db",
    ),
    "one column": (
        "-7,5\n8,25\n",
        {"column": 1, "decimal": "comma"},
        [-7.5, 8.25],
        "took column 1 for db",
    ),
    "three decimals": ("t;snr\n1;-1,250\n", {"decimal": "comma"}, [-1.25], None),
}


@pytest.mark.parametrize("name", CHANNELS)
def test_a_log_gives_its_right_values_and_says_what_was_assumed(saved, name):
    text, keys, values, note = CHANNELS[name]
    series = read_channel(ChannelTrace(file=saved(text), **{"column": 2} | keys))
    assert series.values.tolist() == values
    assert note in " ".join(series.table.notes) if note else not series.table.notes


@pytest.mark.parametrize(
    "stamp", ["[2024-05-01 10:00:{:02}.5] ", "May 01 10:00:{:02} pc gnb[7]: ", "17000000{:02}.25 "]
)
def test_a_timestamp_before_each_line_of_a_console_is_its_time(saved, stamp):
    text = "".join(stamp.format(n) + line for n, line in enumerate(GNB.splitlines(True)))
    series = read_channel(ChannelTrace(file=saved(text), column="pusch", time_column="time"))
    assert (series.times_s.tolist(), series.values.tolist()) == ([0, 3], [10, 14])


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("t,snr\n0,0.5\n1,3\n2,250\n", "give --unit linear or --unit db"),
        ("t snr\n0 5 6\n1 7 8\n", "a name above each column"),
        ("t snr\n2024-01-01 10:00:00 6\n2024-01-01 10:00:01 8\n", "a name above each column"),
    ],
)
def test_an_ambiguous_log_names_the_option_that_settles_it(saved, text, remedy):
    with pytest.raises(InputError, match=remedy):
        read_channel(ChannelTrace(file=saved(text), column="snr"))


TSHARK = """\
    1   0.000000    192.0.2.1 → 192.0.2.2    TCP 100 443 → 5000 [PSH, ACK] Seq=1; "open
    2   0.100000    192.0.2.2 → 192.0.2.1    ICMP 98 Echo (ping) reply
    3   0.250000    192.0.2.1 → 192.0.2.2    TLSv1.2 1500 Application Data
"""
TRAFFIC = {
    "tshark": (TSHARK, {"where": "Source=192.0.2.1"}),
    "by number": (TSHARK, {"time_column": 2, "size_column": 7, "where": "3=192.0.2.1"}),
    "free text": ("0 100 a b\n0.25 1500 some 3 words more\n", {"time_column": 1, "size_column": 2}),
    "quoted": ('"Time","Length","Info"\n"0","100","a; b"\n"0.25","1500","c; d"\n', {}),
    "gap to next": ("100,0.25\n1500,9\n", {"size_column": 1, "gap_column": 2, "gap_to_next": True}),
}


@pytest.mark.parametrize("name", TRAFFIC)
def test_a_listing_gives_its_packets(saved, name):
    text, keys = TRAFFIC[name]
    series = read_traffic(TrafficTrace(file=saved(text), **keys))
    assert (series.times_s.tolist(), series.values.tolist()) == ([0, 0.25], [800, 12_000])


def test_a_scenario_reads_a_list_of_times_with_one_packet_size(saved):
    keys = {"time_column": 1, "time_unit": "ms", "packet_bytes": 1_500}
    traffic = {"model": "trace", "file": saved("3\n5\n5\n9\n15\n"), **keys}
    (ue,) = api.run({"group": [{"count": 1, "traffic": traffic}]}, slots=15)["ues"]
    assert (ue["packets_arrived"], ue["fragments_arrived"]) == (5, 5 * 6)
