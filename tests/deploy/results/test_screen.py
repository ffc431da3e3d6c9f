import io
import time

import pytest
from rich.cells import cell_len
from rich.console import Console

from basestation.snapshots import take_snapshot
from basestation.station import Station
from deploy.launch.in_process import run_in_process
from deploy.results.terminal.screen import Screen
from protocol.codec import decode_downlink, encode
from tests.rig import Log, job_for


def screen(table, width, height):
    station = Station(job_for(table, slots=1_100), "test", "null", Log(), time.monotonic())
    run_in_process(station)
    snapshot = decode_downlink(encode(take_snapshot(station, time.monotonic())))
    console = Console(file=io.StringIO(), width=width, height=height)
    console.print(Screen(snapshot))
    return console.file.getvalue(), station


@pytest.mark.parametrize("size", [(120, 40), (80, 24), (30, 6)])
def test_the_dashboard_fits_its_terminal(size):
    lines = screen({"group": [{"name": "基地局" * 9}]}, *size)[0].splitlines()
    assert len(lines) < size[1]
    assert max(map(cell_len, lines)) <= size[0]


def test_a_large_cell_shows_its_groups_and_its_worst_ue_first():
    group = {"count": 500, "traffic": {"packets_per_ms": 0.002}}
    text, station = screen({"group": [group | {"name": "near"}, group | {"name": "far"}]}, 120, 40)
    groups, _, ues = text.partition("of 1,000 UEs ─")
    assert "near" in groups
    assert "far" in groups
    delays = station.statistics.reported.mean_delays_ms
    assert delays[int(ues.splitlines()[2].split()[0])] == delays[delays > 0].max()


def test_a_group_name_is_neither_markup_nor_an_escape_code():
    text, _ = screen({"group": [{"name": "[/b]\x1b[2J"}]}, 120, 40)
    assert "[/b]\\x1b" in text
    assert "\x1b" not in text
