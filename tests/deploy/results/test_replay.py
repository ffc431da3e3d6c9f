"""A record replays to its digest, or is refused."""

import shutil

import pytest

from deploy import api
from deploy.results.record.folder import open_record
from deploy.scenario import trace_files
from deploy.scenario.trace_files import EXAMPLES
from tests.commands import ROOT
from tests.rig import job_for

CELL = """
slots = 400
[[group]]
count = 3
channel = { model = "trace", file = "traces/snr.csv", column = "snr", sample_ms = 30 }
"""
STORED = ROOT / "tests/deploy/results/record-0.2"


@pytest.fixture
def project(tmp_path):
    """A folder with a scenario, its trace and a record."""
    folder = tmp_path / "project"
    (folder / "traces").mkdir(parents=True)
    (folder / "traces/snr.csv").write_text("snr\n20\n31\n12\n25\n")
    (folder / "cell.toml").write_text(CELL)
    api.run(folder / "cell.toml", out=folder / "runs/one")
    return folder


def assert_replays(record):
    assert api.run(record / "scenario.toml")["digest"] == open_record(record).summary.digest


def test_after_its_project_is_moved(project, tmp_path):
    assert_replays(project.rename(tmp_path / "moved") / "runs/one")


def test_after_it_alone_is_moved(project, tmp_path):
    assert_replays((project / "runs/one").rename(tmp_path / "one"))


def test_a_copy_reads_its_own_traces_and_an_edited_trace_is_refused(project, tmp_path, slotbid):
    copy = shutil.copytree(project, tmp_path / "copy")
    (project / "traces/snr.csv").write_text("snr\n20\n31\n12\n26\n")
    assert_replays(copy / "runs/one")
    with pytest.raises(api.InputError, match=r"snr\.csv has changed"):
        api.run(project / "runs/one/scenario.toml")
    assert "snr.csv has changed" in slotbid.refusal("advise", project / "runs/one")
    assert open_record(project / "runs/one").summary.complete


def test_another_file_may_be_set_on_top_of_it(project):
    (project / "other.csv").write_text("snr\n50\n")
    keys = {"group.channel.file": str(project / "other.csv")}
    runs = [
        api.run(project / name, settings=keys) for name in ("runs/one/scenario.toml", "cell.toml")
    ]
    assert runs[0]["ues"] == runs[1]["ues"]


def test_after_slotbid_is_installed_elsewhere(tmp_path, monkeypatch):
    api.run("traces", slots=300, out=tmp_path / "r")
    assert not any(str(EXAMPLES) in path.read_text() for path in (tmp_path / "r").iterdir())
    monkeypatch.setattr(trace_files, "EXAMPLES", shutil.copytree(EXAMPLES, tmp_path / "examples"))
    assert open_record(tmp_path / "r").scenario.group[0].channel.file.startswith(str(tmp_path))
    assert_replays(tmp_path / "r")


@pytest.mark.parametrize("quantizer", ["auto", "fitted"])
def test_it_keeps_its_states_until_it_gets_a_new_channel(tmp_path, quantizer):
    api.run(slots=10, settings={"cell.quantizer": quantizer}, out=tmp_path)
    path = tmp_path / "scenario.toml"
    lowest_db = open_record(tmp_path).scenario.cell.states_db[0]
    # As if another release had derived other states.
    path.write_text(path.read_text().replace(f"{lowest_db},", "-40.0,"))
    assert job_for(path, seed=5, policy="m-lwdf").scenario.cell.states_db[0] == -40
    with_more_gain = [job_for(path, settings={"group.channel.mean_db": 16.72})]
    path.write_text(path.read_text().replace("mean_db = -3.28", "mean_db = 16.72"))
    for job in [*with_more_gain, job_for(path)]:
        assert job.scenario.cell.states_db[0] == pytest.approx(lowest_db + 20, abs=0.011)


def test_a_record_of_version_0_2_replays_from_another_place_unless_its_trace_is_edited(tmp_path):
    project = shutil.copytree(STORED, tmp_path / "project")
    record = open_record(project / "record")
    assert (record.scenario.cell.quantizer, record.scenario.cell.outage) == ("paper", False)
    assert_replays(project / "record")
    (project / "snr.csv").write_text("snr\n1\n")
    with pytest.raises(api.InputError, match=r"snr\.csv"):
        api.run(project / "record/scenario.toml")


def test_through_a_link_to_its_scenario(project, tmp_path):
    (tmp_path / "link.toml").symlink_to(project / "runs/one/scenario.toml")
    recorded = open_record(project / "runs/one").summary
    assert api.run(tmp_path / "link.toml")["digest"] == recorded.digest
