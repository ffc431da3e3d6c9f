import json
import re
import shutil

import pandas as pd
import pytest

from deploy import api
from deploy.results.record.folder import open_record
from deploy.results.report.page import render_report
from tests.commands import ROOT

NAME = '=cmd|[red]x[/] <script>"a",\x1b[2J$\\frac$'
CELL = {"slots": 1_700, "group": [{"name": NAME, "count": 2}, {"count": 1, "learner": "price"}]}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("record")
    return folder, api.run(CELL, out=folder)


def test_the_record_holds_the_summary_and_a_scenario_that_repeats_the_run(run):
    folder, summary = run
    assert open_record(folder).summary.as_dict() == summary
    assert api.run(folder / "scenario.toml")["digest"] == summary["digest"]


def test_pandas_reads_the_series_and_its_last_rows_are_the_summary(run):
    folder, summary = run
    series = pd.read_csv(folder / "series.csv")
    assert series.slot.unique().tolist() == [500, 1_000, 1_500, 1_700]
    for key in ("delay_mean_ms", "power_mean_w"):
        assert series[key][-3:].tolist() == pytest.approx([ue[key] for ue in summary["ues"]], 1e-5)


def test_a_group_name_stays_text_in_the_csv_and_the_page(run):
    folder, _ = run
    assert pd.read_csv(folder / "series.csv").group[0] == "'" + NAME.replace("\x1b", "\\x1b")
    page = render_report(open_record(folder))
    assert "&lt;script&gt;" in page
    assert not re.search("<script|\x1b|https?://", page)
    assert page.count('src="data:image/png') == 7


def test_no_run_overwrites_another(run):
    with pytest.raises(api.InputError, match="no run overwrites another"):
        api.run(out=run[0])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("run.json", '{"format": 2}', "upgrade slotbid"),
        ("summary.json", "{", "is damaged"),
        ("summary.json", "{}", "is damaged"),
        ("series.csv", "a\nb\n", "is damaged"),
    ],
)
def test_a_damaged_or_newer_record_is_refused(run, tmp_path, name, text, message):
    folder = shutil.copytree(run[0], tmp_path / "copy")
    (folder / name).write_text(text)
    with pytest.raises(api.InputError, match=message):
        render_report(open_record(folder))


def holds(whole, part):
    """Whether every value of `part` stands in the same place in `whole`."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], part[key]) for key in part)
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@pytest.mark.parametrize("name", ["record-format-1", "record-0e8f884", "record-0.2/record"])
def test_the_record_of_each_release_opens_whole_and_agrees_with_its_replay(name):
    folder = ROOT / "tests/deploy/results" / name
    record = open_record(folder)
    summary, replayed = record.summary.as_dict(), api.run(folder / "scenario.toml")
    assert holds(summary, json.loads((folder / "summary.json").read_text()))
    assert render_report(record).count("<img") >= 5
    # A migration works out these, where the release did not store them.
    assert summary["targets"] == replayed["targets"]
    assert summary["signalling"]["uplink_bits"] == replayed["signalling"]["uplink_bits"]
    assert [ue["verdict"] for ue in summary["ues"]] == [ue["verdict"] for ue in replayed["ues"]]


def test_every_summary_key_is_documented(run):
    _, summary = run
    page = (ROOT / "docs/records.md").read_text()
    keys = {*summary, *summary["wire"], *summary["ues"][0]}
    assert {key for key in keys if f"`{key}`" not in page} == set()
