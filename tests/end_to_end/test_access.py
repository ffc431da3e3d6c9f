"""Only its owner reaches a cell."""

import contextlib
import os
import socket
from pathlib import Path

import pytest

from deploy.cli import connecting
from protocol.own_cells import OwnCell, credentials_for, listed
from protocol.transport import Dealer, Router
from tests.commands import FOREVER, need, wait_for

NOBODY = 65_534


@pytest.mark.long
def test_without_the_secret_no_process_joins_watches_or_changes_a_cell(slotbid, tmp_path):
    station = slotbid.station("--ues", 1, "--slots", 50, "--control")
    (tmp_path / "theirs").mkdir()
    stranger = {"env": os.environ | {"XDG_RUNTIME_DIR": str(tmp_path / "theirs")}}
    commands = (["ue"], ["watch", "--wait", 60], ["set", "--wait", 60, "group.channel.mean_db=0"])
    for each in [slotbid.start(*c, "--connect", station.address, **stranger) for c in commands]:
        assert "turned the connection away" in each.finish(1).err
    with contextlib.closing(Dealer(station.address, "a guess")) as guesser:
        wait_for(lambda: guesser.is_turned_away() or guesser.reconnect())
    slotbid.ue(station)
    summary = station.finish().json
    assert (summary["wire"]["security"], summary["dropped"]) == ("plain", {})
    assert (len(station.events("joined")), station.events("changed")) == (1, [])


def test_a_secret_goes_only_to_the_address_that_is_listed_with_it():
    with listed(OwnCell(name="a", address="tcp://127.0.0.1:1", has_control=False), "secret"):
        others = ["tcp://127.0.0.1:2", "tcp://127.0.0.2:1", "tcp://[::1]:1"]
        assert list(map(credentials_for, ["tcp://127.0.0.1:1", *others])) == ["secret", *[None] * 3]
    assert credentials_for("tcp://127.0.0.1:1") is None


@pytest.mark.long
def test_a_base_station_that_cannot_keep_its_secret_says_so(slotbid):
    Path(os.environ["XDG_RUNTIME_DIR"], f"slotbid-{os.getuid()}").mkdir(0o755)
    assert "XDG_RUNTIME_DIR" in slotbid.refusal("bs", "--bind", "tcp://127.0.0.1:*")


def test_with_no_address_the_users_own_cell_comes_before_the_usual_port(monkeypatch):
    with contextlib.ExitStack() as stack:
        theirs, ours = (Router("tcp://127.0.0.1:*", None) for _ in range(2))
        stack.callback(theirs.close), stack.callback(ours.close)
        monkeypatch.setattr(connecting, "USUAL_ADDRESS", theirs.address)
        with listed(OwnCell(name="a", address=ours.address, has_control=False), None):
            assert connecting.find_target(None, None, 5, min).address == ours.address
        assert connecting.find_target(None, None, 0.1, min).address == theirs.address


@pytest.mark.long
def test_another_user_cannot_fill_the_memory_with_unfinished_handshakes(slotbid):
    need("only root can act as another user" if os.geteuid() else None)
    run = slotbid.start("run", "--ues", 1, "--slots", FOREVER, "--paced", "--out", "r")
    run.until("running")
    daemon = next(p for p in run.family() if "deploy.launch.station_process" in p.cmdline())
    before, port = daemon.memory_info().rss, int(run.address.rpartition(":")[2])
    greeting = (b"\xff" + bytes(8) + b"\x7f\x03\x01PLAIN").ljust(64, b"\0")
    most_of_a_command = b"\x06" + (2 * 10**6).to_bytes(8) + b"x" * (2 * 10**6 - 1)
    with contextlib.ExitStack() as stack:
        os.seteuid(NOBODY)  # a socket belongs to the user who made it
        try:
            sockets = [stack.enter_context(socket.socket()) for _ in range(300)]
        finally:
            os.seteuid(0)
        for sock in sockets:
            with contextlib.suppress(ConnectionError):
                sock.connect(("127.0.0.1", port))
                sock.sendall(greeting + most_of_a_command)
        wait_for(lambda: daemon.memory_info().rss - before < 150e6, limit_s=15)
    run.until_more_slots()
    assert not run.events("lost")
