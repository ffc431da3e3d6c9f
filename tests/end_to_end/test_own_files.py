"""Nothing of the user's is overwritten or removed."""

import json
import shutil
import socket
from pathlib import Path

import pytest

from deploy import api
from deploy.results.own_files import StudyFolder
from deploy.results.record.folder import open_record
from deploy.results.report.file import write_report
from deploy.studies.engine.runner import Runner
from tests.commands import FOREVER, ROOT

SWEEP = ("sweep", "--ues", 1, "--slots", 50, "--seeds", 1)


@pytest.mark.long
def test_each_distinct_command_has_its_own_folder_and_the_same_one_resumes(slotbid):
    first, second = (slotbid(*SWEEP, "--vary", f"group.delay_ms={ms}").out for ms in (10, 20))
    again = slotbid(*SWEEP, "--vary", "group.delay_ms=10", "--jobs", 1)
    assert first == again.out != second
    assert "0 runs made" in again.err
    tables = [(slotbid.folder / out.splitlines()[-1]).read_text() for out in (first, second)]
    assert [table.splitlines()[1][:2] for table in tables] == ["10", "20"]


@pytest.mark.long
def test_a_study_refuses_before_its_first_run(slotbid):
    (slotbid.folder / "sweep.csv").write_text("mine")
    assert "sweep.csv" in slotbid.refusal(*SWEEP, "--vary", "seed=1", "--out", ".")
    assert (slotbid.folder / "sweep.csv").read_text() == "mine"
    assert not (slotbid.folder / "runs.jsonl").exists()


def test_a_study_replaces_only_what_the_same_subcommand_wrote(tmp_path):
    table, folder = tmp_path / "t.csv", StudyFolder(tmp_path, "sweep", ["t.csv"])
    folder.write("t.csv", b"first")
    StudyFolder(tmp_path, "sweep", ["t.csv"]).write("t.csv", b"second")
    with pytest.raises(api.InputError, match="slotbid compare"):
        StudyFolder(tmp_path, "compare", ["t.csv"])
    assert table.read_bytes() == b"second"
    table.write_bytes(b"edited")
    with pytest.raises(api.InputError, match=r"t\.csv"):
        folder.write("t.csv", b"third")
    assert table.read_bytes() == b"edited"


WRITERS = {
    "t.csv": lambda path: StudyFolder(path.parent, "sweep", ()).write(path.name, b"x"),
    "runs.jsonl": lambda path: Runner(None, path.parent),
    "index.html": lambda path: write_report(None, path),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("kind", ["file", "link", "dangling link"])
def test_no_file_or_link_of_the_users_is_written_to(tmp_path, name, kind):
    path, target = tmp_path / name, tmp_path / "thesis"
    if kind != "file":
        path.symlink_to(target)
    if kind != "dangling link":
        path.write_text("mine")
    with pytest.raises(api.InputError, match="will not be replaced"):
        WRITERS[name](path)
    assert path.read_text() == "mine" if kind != "dangling link" else not target.exists()


def test_a_report_replaces_a_report_unless_that_was_edited(slotbid, monkeypatch):
    record, page = ROOT / "tests/deploy/results/record-format-1", slotbid.folder / "index.html"
    slotbid("report", record, "--out", page)
    written = page.read_text()
    monkeypatch.setattr("deploy.results.report.file.render_report", lambda _: "new")
    write_report(None, page)
    assert page.read_text().startswith("new")
    page.write_text(written.replace("<h2>", "<h2>My ", 1))
    with pytest.raises(api.InputError, match="will not be replaced"):
        write_report(None, page)


@pytest.mark.long
def test_a_run_that_fails_to_start_leaves_the_users_folder(slotbid):
    (slotbid.folder / "x").mkdir()
    with socket.create_server(("127.0.0.1", 0)) as busy:
        slotbid.refusal("run", "--bind", f"tcp://127.0.0.1:{busy.getsockname()[1]}", "--out", "x")
    assert list((slotbid.folder / "x").iterdir()) == []


def test_a_run_whose_folder_is_removed_writes_nothing_into_the_next_runs(slotbid):
    first = slotbid.start("run", "--ues", 1, "--slots", FOREVER, "--processes", 0, "--out", "r")
    first.until("running")
    first.process.suspend()
    shutil.rmtree(first.record)
    second = api.run(ues=2, slots=600, out=first.record)
    files = {path: path.read_bytes() for path in first.record.iterdir()}
    first.process.resume()
    assert "was removed or moved" in first.finish(1).err
    assert {path: path.read_bytes() for path in first.record.iterdir()} == files

    Path(first.record, "summary.json").write_text(json.dumps(second | {"run": "another"}))
    with pytest.raises(api.InputError, match="files of two runs"):
        open_record(first.record)
