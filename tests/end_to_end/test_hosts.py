"""`slotbid run --hosts`, over real SSH between network namespaces."""

import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from deploy import api
from deploy.launch.hosts import Hosts
from deploy.results.terminal.result import headlines
from protocol.errors import InputError
from protocol.summary import Summary
from tests.commands import FOREVER, SLOTBID, need, wait_for
from tests.lab import HOSTS, Lab, why_not
from tests.rig import balanced

pytestmark = [pytest.mark.xdist_group("lab"), pytest.mark.long]


@pytest.fixture(scope="module")
def built_lab(tmp_path_factory):
    need(why_not())
    lab = Lab(tmp_path_factory.mktemp("lab"))
    try:
        lab.build()
        yield lab
    finally:
        lab.close()


@pytest.fixture
def lab(built_lab):
    built_lab.heal()
    return built_lab


def launch(slotbid, lab, *words, hosts="a,b,c", command=SLOTBID):
    remote = ("--hosts", hosts, "--ssh-config", lab.ssh_config, "--remote-command", command)
    return slotbid.start("run", *remote, "--json", "--out", "r", *words, prefix=lab.inside("desk"))


def test_three_hosts_give_the_in_process_digest_under_curve(slotbid, lab):
    summary = launch(slotbid, lab, "traces", "--slots", 1_200).finish().json
    assert summary["digest"] == api.run("traces", slots=1_200)["digest"]
    assert summary["wire"]["security"] == "curve"
    wait_for(lambda: not lab.guests())


@pytest.mark.parametrize("scheme", ["per-slot", "standing"])
def test_five_live_changes_across_hosts_replay_to_the_digest(slotbid, lab, scheme):
    cell = ("two-targets", "--ues", 6, "--processes", 3, "--slots", FOREVER, "--paced")
    run = launch(slotbid, lab, *cell, "--control", "--signalling", scheme)
    run.until("running")
    changes = [
        "group.traffic.packets_per_ms=0.3",
        "group.hurried.channel.mean_db=-7",
        "group.patient.traffic.model=on-off",
        "group[0].channel.doppler_hz=30",
        "group.traffic.packets_per_ms=0.05",
    ]
    for setting in [slotbid.start("set", each, prefix=lab.inside("desk")) for each in changes]:
        setting.finish()
    (listing,) = Path(os.environ["XDG_RUNTIME_DIR"]).glob("*/*")
    assert "secret" not in listing.read_text()
    run.until_more_slots()
    run.process.send_signal(signal.SIGINT)
    digest = run.finish(130).json["digest"]
    assert len(run.events("changed")) == 5
    assert digest == api.run(run.record / "scenario.toml")["digest"]


def test_overhead_runs_its_cell_on_the_hosts(slotbid, lab):
    remote = ("--hosts", "a", "--ssh-config", lab.ssh_config, "--remote-command", SLOTBID)
    cell = ("--ues", 1, "--slots", 100, "--signalling", "bsr", "--json")
    (row,) = slotbid.start("overhead", *remote, *cell, prefix=lab.inside("desk")).finish().json
    assert row["digest"] == api.run(ues=1, slots=100, signalling="bsr")["digest"]
    assert row["uplink_zmtp_bytes"] > row["uplink_msgpack_bytes"] + 33  # CURVE's


def test_with_a_near_host_and_a_far_one_the_warning_gives_a_remedy_that_works(slotbid, lab):
    cell = ("--ues", 4, "--processes", 2, "--paced")
    with lab.distant("b", 40, jitter_ms=4):
        run = launch(slotbid, lab, *cell, "--slots", 40, hosts="a,b").finish()
        assert re.search(
            r"cannot keep the pace because of the round trip, .* to b \(UE 2-3", run.err
        )
        remedy = re.search(r"add (--signalling standing --set \S+=(\d+))", run.err)
        more = ("--slots", 1_000, "--out", "r2", *remedy[1].split())
        summary = launch(slotbid, lab, *cell, *more, hosts="a,b").finish().json
    near, far = summary["processes"]
    assert (near["host"], far["host"]) == ("a", "b")
    assert near["round_trip_ms"] < 36 < far["round_trip_ms"] < int(remedy[2])
    settings = {"cell.report_delay_slots": int(remedy[2])}
    here = api.run(ues=4, slots=1_000, signalling="standing", settings=settings)
    assert summary["digest"] == here["digest"]


def test_five_percent_packet_loss_only_slows_the_cell(slotbid, lab):
    lab.drop("b", "numgen random mod 100 < 5")
    summary = launch(slotbid, lab, "--ues", 3, "--slots", 200, "--lost-after", 30).finish().json
    assert summary["digest"] == api.run(ues=3, slots=200)["digest"]
    assert sum(map(int, re.findall(r"packets (\d+)", lab.rules("b")))) > 0


def test_a_partition_that_heals_loses_nothing_and_one_that_lasts_ends_its_ues(slotbid, lab):
    run = launch(slotbid, lab, "--ues", 3, "--slots", FOREVER, "--lost-after", 2)
    run.until("running")
    assert not any(re.search(r"(?<!\S)[^\s/]{40}(?!\S)", line) for line in lab.guests())  # a key
    lab.drop("b")
    assert "UE 1 is lost" in run.until("lost")["text"]
    lab.heal()
    run.until("returned")
    lab.drop("c")
    wait_for(lambda: not lab.guests("c"))
    run.until_more_slots()
    run.process.send_signal(signal.SIGINT)
    summary = run.finish(130).json
    assert [ue["partial"] for ue in summary["ues"]] == [False, False, True]
    assert balanced(summary)
    assert not any("secret" in path.read_text() for path in run.record.iterdir())
    wait_for(lambda: not lab.guests())


def test_killing_the_launcher_ends_the_ues_on_every_host(slotbid, lab):
    run = launch(slotbid, lab, "--ues", 6, "--slots", FOREVER)
    run.until("running")
    assert all(len(lab.guests(host)) >= 2 for host in HOSTS)
    run.process.kill()
    wait_for(lambda: not lab.guests())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hosts": "a,down"}, "down: ssh: connect to host .* make `ssh down true` work"),
        ({"command": "/absent"}, "b: `/absent` did not run .* --remote-command"),
        ({"command": "echo 'slotbid 0.0 (protocol 1)'"}, "c has slotbid 0.0 .* install the same"),
    ],
)
def test_a_host_that_is_not_ready_is_named_with_the_remedy(slotbid, lab, options, message):
    assert re.search(message, launch(slotbid, lab, **options).finish(2).err)


def test_a_remote_error_comes_with_its_hosts_name(slotbid, lab):
    run = launch(slotbid, lab, "--ues", 30, hosts="b", command=f"ulimit -n 30; {SLOTBID}")
    assert re.search("^slotbid: b: .*open files", run.finish(1).err, re.MULTILINE)


def test_ues_that_get_no_answer_advise_only_options_of_run(slotbid, lab, tmp_path):
    impatient = tmp_path / "impatient"
    impatient.write_text(f'[ "$1" = ue ] && set -- "$@" --wait 1\nexec {SLOTBID} "$@"\n')
    words = ("--ues", 1, "--bind", "tcp://127.0.0.2:*")
    message = launch(slotbid, lab, *words, hosts="a", command=f"sh {impatient}").finish(1).err
    assert set(re.findall(r"--[a-z-]+", message)) == {"--advertise", "--bind"}


@pytest.mark.parametrize(
    ("host", "words", "bound"),
    [
        ("here", "--bind tcp://127.0.0.2:*", "127.0.0.2"),
        ("here", "--advertise [::1]", "[::1]"),
        ("here", "--advertise ::1 --bind tcp://*:*", "[::]"),
        ("a", "--advertise fe80::1%eth0", "[::]"),
        ("a", "--advertise [fe80::1%eth0] --bind tcp://[fe80::1%hub]:*", "[fe80::1%hub]"),
        ("fe80::11%hub", "--bind tcp://[fe80::1%hub]:*", "[fe80::1%hub]"),
    ],
)
def test_ues_reach_the_address_that_is_bound_or_advertised(slotbid, lab, host, words, bound):
    run = launch(slotbid, lab, "--ues", 1, "--slots", 20, *words.split(), hosts=host)
    assert run.finish().json["complete"]
    assert run.address.startswith(f"tcp://{bound}:")


@pytest.mark.parametrize("address", ["not a host", "desk:5555", "tcp://desk", "[desk]"])
def test_an_advertised_address_that_is_no_host_is_refused(address):
    with pytest.raises(InputError, match="--advertise like"):
        Hosts(("a",), advertise=address)


def with_config(slotbid, lab, text):
    (path := slotbid.folder / "config").write_text(lab.ssh_config.read_text() + text)
    return "--ssh-config", path


@pytest.mark.parametrize(("jump", "count"), [("here", 14), ("narrow", 4)])
def test_all_hosts_start_behind_a_jump_host_that_limits_logins(slotbid, lab, jump, count):
    names = [f"node{number}" for number in range(count)]
    config = with_config(slotbid, lab, f"Host node*\nHostName {HOSTS['a']}\nProxyJump {jump}\n")
    run = launch(slotbid, lab, *config, "--ues", count, "--slots", 20, hosts=",".join(names))
    lines = headlines(Summary.from_dict(run.finish().json))
    listed = [text.partition(":")[0] for label, text in lines.items() if label.startswith("Host")]
    assert sorted(listed) == sorted(names)
    assert "Connection" not in run.err


@pytest.mark.parametrize(
    "way",
    ["ProxyJump stranger", "ProxyJump stranger,here", "ProxyCommand ssh -F {} -W %h:%p stranger"],
)
def test_a_hop_that_wants_a_password_neither_asks_nor_tries_one(slotbid, lab, way, monkeypatch):
    askpass = slotbid.folder / "askpass"
    askpass.write_text(f"#!/bin/sh\ntouch {slotbid.folder}/asked\n")
    askpass.chmod(0o755)
    monkeypatch.setenv("SSH_ASKPASS", str(askpass))
    monkeypatch.setenv("SSH_ASKPASS_REQUIRE", "force")
    text = "Host stranger\nHostName 127.0.0.1\nPubkeyAuthentication no\n"
    text += f"Host far\nHostName {HOSTS['a']}\n{way.format(slotbid.folder / 'config')}\n"
    run = launch(slotbid, lab, *with_config(slotbid, lab, text), hosts="far")
    assert re.search("far: .*Permission denied", run.finish(2).err)
    assert not (slotbid.folder / "asked").exists()
    assert "Failed " not in lab.log("here")


def test_a_hop_that_never_answers_ends_by_itself(slotbid, lab, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(slotbid.folder))
    lab.drop("b")
    config = with_config(slotbid, lab, f"Host far\nHostName {HOSTS['a']}\nProxyJump b\n")
    patient, killed = (launch(slotbid, lab, *config, "--out", o, hosts="far") for o in "pk")
    wait_for(lambda: [each.name() for each in killed.family()] == ["ssh", "ssh"])
    killed.process.kill()
    assert re.search("far: .*timed out", patient.finish(2).err)
    wait_for(lambda: not lab.guests(), limit_s=15)


def test_a_users_ssh_config_cannot_take_the_command_or_its_input(slotbid, lab):
    config = slotbid.folder / "config"
    config.write_text(
        "RemoteCommand tmux attach\nRequestTTY force\nStdinNull yes\nSessionType none\n"
        "ForkAfterAuthentication yes\nPermitLocalCommand yes\nLocalCommand cat\n"
        f"ControlMaster auto\nControlPersist 600\nControlPath {slotbid.folder}/%n\n"
        + lab.ssh_config.read_text()
    )
    run = launch(slotbid, lab, "--ues", 1, "--slots", 100, "--ssh-config", config, hosts="a")
    assert run.finish().json["complete"]
    wait_for(lambda: not lab.guests())


@pytest.fixture
def slow_lab(lab):
    with lab.distant("b", 10):
        yield lab


def test_a_ping_crosses_a_slow_link_through_tun_devices_under_standing_bids(slotbid, slow_lab):
    lab = slow_lab
    slotbid("keygen")
    for host, address in (("a", "10.9.0.1"), ("b", "10.9.0.2")):
        script = f"ip tuntap add cell mode tun; ip address add {address}/24 dev cell; "
        script += "ip link set cell up"
        subprocess.run([*lab.inside(host), "sh", "-ec", script], check=True)
    address = f"tcp://{HOSTS['a']}:5555"
    own = ("--tun", "cell", "--bind", address, "--keys", "keys/server.key", "--ues", 2)
    own += ("--signalling", "standing", "--set", "cell.report_delay_slots=15")
    station = slotbid.start("bs", *own, "--json", "--out", "r", prefix=lab.inside("a"))
    join = ("ue", "--connect", address, "--keys", "keys/client.key")
    ues = [slotbid.start(*join, *tun, prefix=lab.inside("b")) for tun in ((), ("--tun", "cell"))]
    station.until("running")
    subprocess.run([*lab.inside("b"), "ping", "-c5", "-i0.2", "-w30", "10.9.0.1"], check=True)
    station.process.send_signal(signal.SIGINT)
    summary = station.finish(130).json
    assert summary["live"]["ues"][0]["bytes_delivered"] >= 5 * 84
    assert min(process["round_trip_ms"] for process in summary["processes"]) > 9.5
    for ue in ues:
        ue.finish()
