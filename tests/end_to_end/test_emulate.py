"""Real programs through a cell. All their traffic stays in the namespaces that emulate makes."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest

from deploy import api
from deploy.launch.emulation.namespace import Namespace
from tests.commands import ROOT, alive, need, wait_for

pytestmark = pytest.mark.xdist_group("lab")
PROGRAM = f"{sys.executable} {ROOT}/tests/programs.py"
TOOLS = ("ping", "iperf3", "tcpdump")


@pytest.fixture(scope="module", autouse=True)
def namespaces_are_allowed():
    need(next((f"{t} is not installed" for t in TOOLS if not shutil.which(t)), None))
    try:
        space = Namespace("10.64.0.1", subprocess.DEVNULL, reads=False, terminal=False)
        try:
            space.device()
        finally:
            space.close()
    except api.InputError as error:
        need(str(error))


def emulate(slotbid, command, *words, **options):
    """On a slot of 2 ms, which leaves time to spare on a host that runs other tests too."""
    slow = ("--set", "cell.slot_ms=2", "--set", "cell.fragment_bits=4000", "--ues", 5)
    return slotbid("emulate", "--json", *slow, *words, "--", "sh", "-c", command, **options)


def tolerance_ms(summary):
    """As docs/emulation.md promises it, for a lag of up to 25 ms. A longer lag earns no more."""
    return 3 + min(summary["paced"]["lag_p99_ms"], 25) / 2


@pytest.mark.long
def test_datagrams_arrive_whole_in_order_and_as_late_as_the_summary_says(slotbid):
    words = ("--server", f"{PROGRAM} take_datagrams", "--live", 3, "--out", "r")
    summary = emulate(slotbid, f"{PROGRAM} send_datagrams 200", *words).json
    rows = list(map(json.loads, (slotbid.folder / "taken").read_text().splitlines()))
    for ue in summary["ues"][:3]:
        _, numbers, whole, delays_ms = zip(
            *(r for r in rows if r[0] == f"10.64.1.{ue['id'] + 1}"), strict=True
        )
        assert (numbers, set(whole)) == (tuple(range(200)), {True})
        assert np.mean(delays_ms) == pytest.approx(ue["delay_mean_ms"], abs=tolerance_ms(summary))
        assert ue["target_met"]
    # The record replays the very traffic, and so gives the very schedule.
    assert api.run(slotbid.folder / "r/scenario.toml")["digest"] == summary["digest"]
    assert (
        "m-lwdf"
        in slotbid("compare", "r/scenario.toml", "--schedulers", "m-lwdf", "--seeds", 1).out
    )


@pytest.mark.long
def test_under_standing_bids_datagrams_also_wait_for_the_ends_of_periods(slotbid):
    words = ("--server", f"{PROGRAM} take_datagrams", "--out", "r", "--signalling", "standing")
    period = ("--set", "cell.report_period_slots=8")
    summary = emulate(slotbid, f"{PROGRAM} send_datagrams 200", *words, *period).json
    rows = map(json.loads, (slotbid.folder / "taken").read_text().splitlines())
    _, numbers, whole, delays_ms = zip(*rows, strict=True)
    assert (numbers, set(whole), summary["dropped"]) == (tuple(range(200)), {True}, {})
    expected_ms = summary["ues"][0]["delay_mean_ms"] + summary["live"]["period_wait_ms"]
    assert np.mean(delays_ms) == pytest.approx(expected_ms, abs=tolerance_ms(summary))
    assert api.run(slotbid.folder / "r/scenario.toml")["digest"] == summary["digest"]


@pytest.mark.long
def test_ping_takes_the_delay_and_the_way_back_and_a_short_target_costs_power(slotbid):
    figures = []
    for target_ms in (20, 100):
        done = emulate(
            slotbid, "ping -qc 200 -i 0.02 $SLOTBID_SERVER", "--set", f"group.delay_ms={target_ms}"
        )
        round_trip_ms, summary = float(re.search(r"= [\d.]+/([\d.]+)/", done.err)[1]), done.json
        expected_ms = summary["ues"][0]["delay_mean_ms"] + summary["live"]["way_back_ms"]
        assert round_trip_ms == pytest.approx(expected_ms, abs=tolerance_ms(summary))
        figures.append((round_trip_ms, summary["ues"][0]["power_mean_w"] * summary["slots"]))
    assert figures[0][0] < figures[1][0]
    assert figures[0][1] > figures[1][1]


@pytest.mark.long
def test_a_file_crosses_by_tcp_inside_another_namespace(slotbid):
    inside = ("unshare", "-rn", "sh", "-c", 'exec "$@"', "-")
    words = ("--server", f"{PROGRAM} take_file")
    summary = emulate(slotbid, f"{PROGRAM} send_file 500000", *words, prefix=inside).json
    assert summary["live"]["ues"][0]["bytes_delivered"] == pytest.approx(
        500_000 * 1_500 / 1_448, rel=0.05
    )


@pytest.mark.long
def test_a_sender_above_the_capacity_is_told_so_and_iperf_agrees(slotbid):
    command = "iperf3 -c $SLOTBID_SERVER -u -b 20M -t 3 --json > report"
    summary = emulate(
        slotbid, command, "--server", "iperf3 -s", "--set", "group.buffer_packets=20"
    ).json
    received = json.loads((slotbid.folder / "report").read_text())["end"]["sum_received"]
    assert summary["live"]["ues"][0]["bytes_delivered"] == pytest.approx(
        received["bytes"], rel=0.05
    )
    assert "UE 0 missed the loss target" in " ".join(summary["notes"])


@pytest.mark.long
def test_a_burst_is_offered_whole_even_if_the_command_ends_at_once(slotbid):
    words = ("--set", "group.buffer_packets=5000", "--set", "group.delay_ms=5")
    (ue,) = emulate(slotbid, f"{PROGRAM} burst 1500", *words).json["live"]["ues"]
    assert (ue["bytes_offered"], ue["packets_delivered"]) == (1_500 * 128, 1_500)


@pytest.mark.long
def test_every_packet_of_a_flood_is_delivered_or_counted(slotbid):
    words = ("--set", "group.buffer_packets=2000", "--set", "cell.slot_ms=100")
    summary = emulate(slotbid, f"{PROGRAM} burst 40000", *words).json
    (ue,) = summary["live"]["ues"]
    fates = [ue[f"packets_{fate}"] for fate in ("delivered", "queued", "lost_in_device")]
    assert sum(fates) + summary["packets_dropped"] == 40_000
    assert f"still had {fates[1]:,} packets queued" in " ".join(summary["notes"])
    assert f"lost {fates[2]:,} packets in its TUN device" in " ".join(summary["notes"])


@pytest.mark.long
def test_so_is_every_packet_on_the_way_back(slotbid):
    words = ("--server", f"{PROGRAM} answer_with_burst 40000", "--set", "cell.slot_ms=10")
    summary = emulate(slotbid, f"{PROGRAM} ask_for_burst", *words).json
    came, lost = (
        int((slotbid.folder / "came").read_text()),
        summary["live"]["packets_lost_on_way_back"],
    )
    assert came + lost == 40_000
    assert came >= 10_000


@pytest.mark.long
def test_one_live_ue_pings_another_with_an_environment_of_a_megabyte(slotbid):
    command = "echo $SLOTBID_ADDRESS ${#LARGE9}; ping -c 1 -W 30 10.64.1.$((2 - SLOTBID_UE))"
    environment = os.environ | {f"LARGE{n}": "x" * 100_000 for n in range(10)}
    done = emulate(slotbid, command, "--live", 2, env=environment)
    assert "10.64.1.2 100000\n" in done.err
    assert "Redirect" not in done.err
    assert [ue["packets_delivered"] for ue in done.json["live"]["ues"]] == [2, 2]


@pytest.mark.long
def test_tcpdump_gives_up_root_where_the_host_has_other_users_to_lend(slotbid):
    need(None if os.geteuid() == 0 else "only root is sure to have other users")
    command = "ping -qi 0.1 $SLOTBID_SERVER & tcpdump -nc 1 -i slotbid0"
    assert "10.64.0.1" in emulate(slotbid, command).err.partition("listening on")[2]
    summary = emulate(slotbid, command, status=1, prefix=("unshare", "-r")).json
    assert "no user but root" in summary["notes"][-1]


@pytest.mark.long
def test_a_shell_that_suspends_itself_goes_on(shell):
    shell.run("slotbid emulate --ues 1 -- env PS1=inner\\> bash --norc")
    shell.until("^inner>")
    shell.type("suspend\n")
    shell.until("cannot be suspended")
    shell.type("exit 3\n")
    shell.until_sound(3)


@pytest.mark.long
def test_the_command_has_the_users_folder_and_environment_and_no_way_to_the_host(slotbid):
    with socket.create_server(("127.0.0.1", 0)) as host:
        connect = f"import socket; socket.create_connection({host.getsockname()})"
        command = "echo $MINE $SLOTBID_UE $OMP_NUM_THREADS >seen; cat /proc/net/route >routes; "
        command += f'{sys.executable} -c "{connect}" 2>refused; exit 7'
        environment = {"MINE": "mine", "PATH": os.environ["PATH"]}
        emulate(slotbid, command, status=7, env=environment)
    assert (slotbid.folder / "seen").read_text() == "mine 0\n"
    assert "Connection refused" in (slotbid.folder / "refused").read_text()
    routes = [line.split()[:2] for line in (slotbid.folder / "routes").read_text().splitlines()[1:]]
    assert routes == [["slotbid0", "0000400A"]]


@pytest.mark.long
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_however_it_ends_nothing_is_left(slotbid, number):
    daemon = "(trap '' TERM; setsid sleep 600 &); touch up; sleep 600"
    run = slotbid.start("emulate", "--ues", 2, "--server", "sleep 600", "--", "sh", "-c", daemon)
    wait_for((slotbid.folder / "up").exists)
    family = run.family()
    assert sum(process.name() == "sleep" for process in family) >= 2
    run.process.send_signal(number)
    assert run.process.wait(60) in (130, -signal.SIGKILL)
    wait_for(lambda: not alive(family))


def test_where_namespaces_are_denied_one_message_says_so(slotbid):
    forbid = 'echo 0 > /proc/sys/user/max_user_namespaces; exec "$@"'
    line = slotbid.refusal(
        "emulate", "--", "true", prefix=("unshare", "-r", "sh", "-c", forbid, "-")
    )
    assert re.search("cannot make a user and network namespace .* allow user namespaces", line)
