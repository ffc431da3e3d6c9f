"""Tables and logs whose columns change, or are not where they seem."""

import io
import zipfile

import openpyxl
import pytest

from deploy.scenario.traces.series import read_channel, read_traffic
from protocol.errors import InputError
from protocol.models import ChannelTrace, TrafficTrace

ALONE = " cc pci rsrp | mcs snr brate | mcs brate\n"
WITH_NEIGHBOUR = " cc pci rsrp | pci rsrp | mcs snr brate | mcs brate\n"
NEAR, FAR = "  0   1  -70 |  20  25   12k |  14  4.1k\n", "  0 1 -105 | 2 -108 | 20 2 12k | 14 0\n"
CONSOLE = ALONE + NEAR + WITH_NEIGHBOUR + FAR * 2 + NEAR + ALONE + NEAR


def read(saved, text, column="snr", **keys):
    return read_channel(ChannelTrace(file=saved(text), column=column, **keys))


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("snr", [25, 2, 2, 25, 25]),
        ("rsrp", [-70, -105, -105, -70, -70]),
        ("neighbour.rsrp", [-108, -108]),
    ],
)
def test_a_console_is_read_by_the_header_in_force(saved, column, values):
    assert read(saved, CONSOLE, column).values.tolist() == values


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (ALONE + NEAR + FAR, "2 lines that do not fit"),
        ("1,7\n2,8\nt,snr\n3,25\n", "2 title or other lines, first at line 1"),
    ],
)
def test_data_that_is_left_out_is_counted(saved, text, note):
    assert note in " ".join(read(saved, text).table.notes)


def test_a_listing_keeps_packets_whose_addresses_have_remarks(saved):
    text = (
        "1 0.0 192.0.2.1 → 192.0.2.9 GTP <UDP> 100 x\n"
        "2 0.1 02:00:00:00:00:01 (02:00:00:00:00:01) (TA) → 02:00:00:00:00:02 (RA) 802.11 45 x\n"
        "3 0.2  → 02:00:00:00:00:01 (RA) 802.11 39 Acknowledgement\n"
    )
    spec = TrafficTrace(file=saved(text), size_column="Length", where="Source=*")
    assert (read_traffic(spec).values / 8).tolist() == [100, 45, 39]
    with pytest.raises(InputError, match="with the headers of a GTP tunnel"):
        read_traffic(TrafficTrace(file=saved(text), where="Source=192.0.2.1"))


def test_a_comment_sign_before_a_tab_is_no_column(saved):
    assert read(saved, "#\tt\tsnr\tpl\n1\t-5\t90\n2\t6\t80\n").values.tolist() == [-5, 6]
    assert read(saved, "#\tt\tsnr\n1\t0.1\t-5\n2\t0.2\t6\n").values.tolist() == [-5, 6]


REFUSED = {
    "new header": ("t snr pl\n1 5 90\nt pl snr\n2 80 6\n", "snr", "csplit FILE 3"),
    "new comment": ("# t,snr,pl\n1,5,90\n# t,pl,snr\n2,80,6\n", "snr", "csplit FILE 3"),
    "R's row names": ('"t"\t"snr"\n"1"\t0.1\t5\n"2"\t0.2\t6\n', "snr", "has 3 cells and not 2"),
    "MATLAB's complex": ("0.24-0.24i\n-1.9+0.8i\n", 1, "a complex number; save its power gain"),
    "printed complex": ("  0.24 - 0.24i\n -1.9 + 0.8i\n", 1, "a complex number"),
    "numpy's complex": ("t,h\n0, (1e+00+2e-01j)\n", "h", "a complex number"),
    "absent key": ("a: sinr=3 x=1\nb: sinr=4 x=1\n", "snr", "'sinr'"),
    "no names": ("up 3dB 1.5\nup 4dB 2.5\n", "snr", "give its number, from 1"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_the_trouble_is_named_truly(saved, name):
    text, column, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read(saved, text, column)


@pytest.mark.parametrize(
    "line",
    [
        "2024-01-01T10:00:0{}.000000 [PHY] [I] PUSCH: rnti=0x46 prb=[0, 4) snr={}dB t=90.0us",
        "[10:00:0{}] report SNR = {} dB, cqi = 7",
        "170000000{}.5 modem: rssi: -70 dBm; snr: {}",
        "10:00:0{} UE 1a2b: ulsch_rounds 50/2/0/0, NPRB 12 SNR {} dB",
        "time={}.5 snr={}",
    ],
)
def test_a_log_of_keys_and_values_is_read(saved, line):
    text = f"started\n{line.format(1, -11.5)}\nUE 3 attached\n{line.format(3, 13)}\n"
    series = read(saved, text, time_column="time")
    assert (series.times_s.tolist(), series.values.tolist()) == ([0, 2], [-11.5, 13])
    assert "left out 2 lines that do not fit" in series.table.notes[0]


def workbook(result):
    """Two formulas, each stored with this result."""
    book, plain, out = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["rx", "snr"], [-80, "=A2+90"], [-80, "=A3+90"]):
        book.active.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(out, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"</f>", b"</f><v>%s</v>" % result))
    return out.getvalue()


@pytest.mark.parametrize("result", [b"0", b""])
def test_formulas_need_their_results(saved, result):
    with pytest.raises(InputError, match="a formula that no spreadsheet has calculated"):
        read(saved, workbook(result))
    assert read(saved, workbook(result), "rx").values.tolist() == [-80, -80]
    assert read(saved, workbook(b"10")).values.tolist() == [10, 10]


def test_json_lines_may_start_with_comments(saved):
    series = read(saved, '# exported today\n// by a script\n{"snr": 3}\n{"snr": 5}\n')
    assert series.values.tolist() == [3, 5]


def test_a_row_is_read_by_its_own_header_after_one_with_a_prefix(saved):
    text = ALONE + NEAR + "[phy]" + WITH_NEIGHBOUR + NEAR
    assert read(saved, text, column="cc").values.tolist() == [0, 0]
