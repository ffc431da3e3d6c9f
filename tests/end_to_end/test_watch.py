"""`slotbid watch` and `slotbid set`."""

import json
import os
import signal
from pathlib import Path

import pytest
from msgspec.structs import replace

from deploy.cli.connecting import USUAL_ADDRESS
from deploy.results.dashboard.feed import Feed, MemoryConnection
from deploy.results.record.folder import open_record
from protocol.codec import encode
from protocol.errors import RunError
from protocol.own_cells import OwnCell, listed, own_cells
from protocol.query import Watch
from protocol.snapshot import Ending
from protocol.transport import greets
from tests.commands import FOREVER, alive, wait_for
from tests.rig import Net
from tests.viewer import Viewer

LONG = ("run", "--ues", 3, "--processes", 1, "--slots", FOREVER, "--paced", "--speed", 0.1)
usual_port_is_free = pytest.mark.skipif(greets(USUAL_ADDRESS), reason="a cell is at the usual port")


@usual_port_is_free
@pytest.mark.long
def test_watch_finds_the_users_cell_is_refused_control_and_shows_the_result(slotbid, shell):
    run = slotbid.start(*LONG, "--out", "r")
    run.until("running")
    shell.run("slotbid watch")
    shell.until("q leave")
    shell.type(" ")
    shell.until("--control")
    shell.type("q")
    shell.until_sound(0)
    assert f"Found your cell default at {run.address}" in shell.text
    shell.run("slotbid watch")
    shell.until("q leave")
    run.process.send_signal(signal.SIGINT)
    shell.until_sound(0)
    run.finish(130)
    assert json.loads((run.record / "summary.json").read_text())["digest"] in shell.text
    assert not run.events("control")
    assert not own_cells()


@pytest.mark.long
def test_a_watcher_with_control_pauses_the_cell_and_leaves_the_terminal_on_a_signal(slotbid, shell):
    run = slotbid.start(*LONG, "--control", "--out", "r")
    shell.run(f"slotbid watch --connect {run.address}")
    shell.until("Space pause")
    shell.type(" ")
    shell.until("Space resume")
    shell.job.terminate()
    shell.until_sound(130)
    assert run.until("control")["text"] == "a user paused the cell"


def test_a_killed_launchers_cell_is_forgotten_and_a_folder_that_others_can_read_is_not_used():
    folder = Path(os.environ["XDG_RUNTIME_DIR"], f"slotbid-{os.getuid()}")
    cell = OwnCell(name="a", address="tcp://127.0.0.1:1", has_control=False)
    with listed(cell, None):
        (path,) = folder.iterdir()
        (folder / "cell-dead.json").write_bytes(path.read_bytes())
        assert own_cells() == [cell]
    assert not any(folder.iterdir())
    folder.chmod(0o755)
    with listed(cell, "a secret") as is_listed:
        assert not is_listed
        assert not any(folder.iterdir())


@usual_port_is_free
def test_set_finds_the_one_cell_with_control_and_a_refusal_leaves_it_running(slotbid):
    closed = slotbid.start(*LONG, "--out", "closed")
    closed.until("running")
    assert "with --control" in slotbid.refusal("set", "group.channel.mean_db=1")
    run = slotbid.start(*LONG, "--control", "--out", "open")
    run.until("running")
    assert "cannot change in mid-run" in slotbid.refusal("set", "group.count=5")
    said = slotbid("set", "group.channel.mean_db=1", "group.g0.traffic.packets_per_ms=0.2").out
    slot = run.until("changed")["slot"]
    assert said.startswith(f"From slot {slot:,}, g0: channel.mean_db from -3.28 to 1, traffic")
    run.process.kill()
    (change,) = open_record(run.record).scenario.group[0].changes
    assert (change.slot, change.channel.mean_db, change.traffic.packets_per_ms) == (slot, 1, 0.2)
    assert not closed.events("changed")


def test_a_feed_does_not_take_another_run_for_its_own():
    connection, first = MemoryConnection(), Viewer(Net(ues=1)).send(Watch())
    feed = Feed(connection, "here", 1)
    connection.down.append(encode(first))
    assert len(feed.take()) == 1
    connection.down += [encode(replace(first, run="second")), encode(Ending())]
    with pytest.raises(RunError, match="run test has died"):
        feed.take()


@pytest.mark.long
@pytest.mark.parametrize("options", [["--insecure"], []])
def test_a_watcher_says_that_its_run_died_when_another_takes_the_port(slotbid, options):
    first = slotbid.station("--ues", 1, *options)
    watcher = slotbid.start("watch", "--plain", "--connect", first.address)
    wait_for(lambda: "0 of 1 attached" in watcher.out)
    family = first.family()
    first.process.kill()
    wait_for(lambda: not alive(family))
    slotbid.start(*LONG, "--bind", first.address, *options)
    assert f"run {open_record(first.record).header.run} has died" in watcher.finish(1).err
    assert "Digest" not in watcher.out
