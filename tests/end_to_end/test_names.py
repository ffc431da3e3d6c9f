"""A base station's name that resolves late, or moves."""

import os
import subprocess
import threading

import pytest

from protocol import resolver
from protocol.errors import InputError
from protocol.resolver import Resolver
from tests.commands import need, wait_for


@pytest.fixture
def network(tmp_path):
    """A namespace with loopback alone, whose hosts file is `hosts` in the test's folder."""
    need("namespaces need root" if os.geteuid() else None)
    (tmp_path / "hosts").touch()
    script = "ip link set lo up; mount --bind hosts /etc/hosts; echo; read _"
    command = ["unshare", "--net", "--mount", "sh", "-ec", script]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as keeper:
        assert keeper.stdout.readline()
        yield {"prefix": ("nsenter", f"--target={keeper.pid}", "--net", "--mount", "--wd")}


@pytest.mark.long
def test_a_ue_and_a_watcher_wait_for_a_name_and_the_ue_follows_it(slotbid, network):
    slotbid("keygen")
    client = ("--connect", "tcp://bs:5555", "--keys", "keys/client.key")
    slotbid.start("ue", *client, "--stay", **network)
    watcher = slotbid.start("watch", *client, "--wait", 60, "--plain", **network)
    for ip, bound in (("127.0.0.2", "*"), ("127.0.0.3", "127.0.0.3")):
        own = ("--bind", f"tcp://{bound}:5555", "--keys", "keys/server.key", "--ues", 2)
        station = slotbid.start("bs", *own, "--slots", 50, "--json", "--out", ip, **network)
        assert station.address
        (slotbid.folder / "hosts").write_text(f"{ip} bs\n")
        station.until("joined")
        wait_for(lambda: watcher.out or watcher.has_ended)
        slotbid.start("ue", *client, **network).finish()
        assert station.finish().json["complete"]
    assert "Digest" in watcher.finish().out


@pytest.mark.long
def test_at_the_end_of_the_wait_the_message_blames_the_name(slotbid, network):
    words = ("--connect", "tcp://bs:5555", "--wait", 1)
    commands = (["ue"], ["watch"], ["set", "group.channel.mean_db=0"])
    for client in [slotbid.start(*command, *words, **network) for command in commands]:
        assert "'bs' did not resolve in 1 s" in client.finish(1).err


def test_a_silent_name_server_holds_no_attempt_up_and_its_outage_keeps_the_address(monkeypatch):
    answered, answers = threading.Event(), [["127.0.0.2"]]

    def resolve(_):
        answered.wait(30)
        if not answers:
            raise InputError
        return answers.pop()

    monkeypatch.setattr(resolver, "resolve", resolve)
    monkeypatch.setattr(resolver, "_LOOKUP_WAIT_S", 0.01)
    name = Resolver("bs", "1")
    assert [name.next_address(), name.next_address(), name.is_resolved] == ["", "", False]
    answered.set()
    wait_for(lambda: name.next_address() and not name.is_resolved)
    assert name.next_address() == "tcp://127.0.0.2:1"
