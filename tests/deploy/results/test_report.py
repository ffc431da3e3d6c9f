"""The HTML page of a record."""

import dataclasses
import itertools
import json

import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from deploy.launch.daemons import Layout
from deploy.launch.launcher import RunOptions, run_cell
from deploy.results.record.folder import open_record
from deploy.results.report.file import write_report
from deploy.results.report.logs import read_events
from deploy.results.report.page import render_report
from deploy.results.report.plots import plots
from deploy.scenario.config import configure
from protocol.errors import InputError

CELL = """
slots = 2_000
[[group]]
name = "a, <b>"
count = 2
changes = [{ slot = 700, traffic = { packets_per_ms = 0.3 } }]
[[group]]
count = 1
[[group]]
count = 1
delay_ms = 100_000
[[group]]
count = 1
"""


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "my <cell>.toml").write_text(CELL)
    options = RunOptions(out=folder / "r", slot_log=True)
    run_cell(configure(folder / "my <cell>.toml", policy="net-value"), Layout(0), options)
    lost = {"number": 9, "time_s": 1, "slot": 900, "kind": "lost", "text": "UE 1 <i> is lost"}
    with (folder / "r/events.jsonl").open("a") as file:
        file.write(json.dumps(lost) + '\n{"cut')
    return open_record(folder / "r")


@pytest.mark.long
def test_the_page_names_its_run_and_has_its_events_hosts_and_signalling(record):
    page = render_report(record)
    assert "<h1>my &lt;cell&gt;: pds + net-value, per-slot signalling</h1>" in page
    assert "<td>900</td><td>lost</td><td>UE 1 &lt;i&gt; is lost</td>" in page
    assert "<td>in-process</td><td>0-4</td>" in page
    assert "<td>bits of information</td><td>15,000</td>" in page  # 5 UEs, 3 bits, 1,000 slots


def test_the_power_over_time_is_that_of_the_logged_slots_and_has_its_marks(record):
    _, _, figure = next(plots(record, read_events(record)))
    curve, *marks = figure.axes[0].lines
    log = pd.read_csv(record.path / "slots.csv")
    expected = log.groupby(log.slot // 500).power_w.sum() / 500 / 5
    assert curve.get_ydata() == pytest.approx(expected.to_numpy(), rel=1e-4)
    assert [mark.get_xdata()[0] for mark in marks] == [700, 900]


@pytest.mark.long
@pytest.mark.parametrize("scale", [10, 450, 10**6])
def test_no_two_labels_of_an_axis_collide_however_long_the_run(record, scale, tmp_path):
    series = pd.read_csv(record.path / "series.csv")
    series.assign(slot=series.slot * scale).to_csv(
        tmp_path / "series.csv", index=False, na_rep="nan"
    )
    for _, _, figure in plots(dataclasses.replace(record, path=tmp_path), []):
        FigureCanvasAgg(figure).draw()
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            low, high = sorted(axis.get_view_interval())
            ticks = [*axis.get_major_ticks(), *axis.get_minor_ticks()]
            labels = [t.label1 for t in ticks if low <= t.get_loc() <= high and t.label1.get_text()]
            assert not any("e" in label.get_text() for label in labels)
            boxes = [label.get_window_extent().padded(1) for label in labels if label.get_visible()]
            assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


@pytest.mark.long_after_first
@pytest.mark.parametrize("values", [[3, 0, 0, 0.002], [0, 0, 0, 0], [0, 1e-300, -2, 1e9]])
def test_multipliers_of_zero_are_drawn(record, tmp_path, values):
    series = pd.read_csv(record.path / "series.csv")
    series["multiplier"] = [values[slot // 500 - 1] for slot in series.slot]
    series.to_csv(tmp_path / "series.csv", index=False, na_rep="nan")
    drawn = plots(dataclasses.replace(record, path=tmp_path), [])
    (axes,) = next(figure for title, _, figure in drawn if "Multiplier" in title).axes
    assert axes.lines[0].get_ydata().tolist() == pytest.approx(values)
    low, high = axes.get_ylim()
    assert low < min(values) <= max(values) < high


@pytest.mark.parametrize("name", ["x.pdf", "x.PNG", "x.html.gz"])
def test_a_page_is_not_written_under_the_name_of_another_format(record, tmp_path, name):
    with pytest.raises(InputError, match=r"give --out .*\.html$"):
        write_report(record, tmp_path / name)
    assert not any(tmp_path.iterdir())


def test_the_value_function_is_that_of_each_groups_first_ue(record):
    figure = next(figure for title, _, figure in plots(record, []) if title == "Value function")
    stored = json.loads((record.path / "learnt.json").read_text())["ues"]
    assert [ue["id"] for ue in stored if "value_function" in ue] == [0, 2, 3, 4]
    queues, values = figure.axes[1].lines[0].get_data()
    assert list(queues) == stored[2]["value_function"]["queues"]
    assert [list(values)] == stored[2]["value_function"]["curves"]
    assert values[0] == 0 < values[1] < values[-1]
