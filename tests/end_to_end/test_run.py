"""`slotbid run`, `bs` and `ue` on one host."""

import json
import os
import resource
import signal
import socket
from functools import partial

import pandas as pd
import pytest

from deploy import api
from tests.commands import FOREVER, alive, wait_for
from tests.rig import CROWDED

LONG = ("run", "--ues", 4, "--slots", FOREVER, "--out", "record")


@pytest.mark.long
def test_a_seed_gives_one_schedule_in_any_layout(slotbid):
    runs = [slotbid.summary("--slots", 1_200, "--seed", 7, "--processes", k) for k in (0, 2, 20)]
    assert runs[0]["ues"] == runs[1]["ues"] == runs[2]["ues"]
    assert runs[0]["digest"] == runs[1]["digest"] == runs[2]["digest"]
    assert api.run(slots=1_200, seed=8)["digest"] != runs[0]["digest"]


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


@pytest.mark.long
@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "[::1]"])
def test_daemons_started_by_hand_in_any_order_agree(slotbid, host):
    if host == "[::1]" and not has_ipv6():
        pytest.skip("this machine has no IPv6 loopback")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"tcp://{host}:{free.getsockname()[1]}"
    early = slotbid.start("ue", "--connect", address, "--id", 3, "--count", 2)
    station = slotbid.station("--ues", 5, "--slots", 700, "--bind", address)
    station.until("joined")
    ues = [early, *(slotbid.start("ue", "--connect", address, "--count", n) for n in (1, 1, 1))]
    assert station.finish().json["digest"] == api.run(ues=5, slots=700)["digest"]
    for ue in ues:
        ue.finish()


@pytest.mark.long
def test_two_runs_at_once_keep_apart(slotbid):
    runs = [slotbid.start("run", "--ues", 2, "--slots", 2_000, "--json") for _ in range(2)]
    assert runs[0].finish().json["digest"] == runs[1].finish().json["digest"]
    assert len(list((slotbid.folder / "runs").iterdir())) == 2


@pytest.mark.long
def test_two_hundred_processes_are_all_attached(slotbid):
    summary = slotbid.summary("--ues", 200, "--slots", 20, "--lost-after", 30)
    assert summary["digest"] == api.run(ues=200, slots=20)["digest"]
    assert summary["wire"]["uplink"]["slot"]["messages"] == 200 * 20


def test_the_result_marks_a_missed_target_and_keeps_names_as_text(slotbid):
    (slotbid.folder / "s.toml").write_text('[[group]]\nname = "[b]\\u001b[2J"\ndelay_ms = 1')
    done = slotbid("run", "s.toml", "--processes", 0, "--slots", 900, "--slot-log", "--out", "r")
    assert done.out.count("MISSED") == done.out.count("[b]\\x1b[2J") == 20
    log = pd.read_csv(done.record / "slots.csv")
    ues = json.loads((done.record / "summary.json").read_text())["ues"]
    assert log.groupby("ue").rate.sum().tolist() == [ue["fragments_sent"] for ue in ues]


@pytest.mark.long
def test_an_overload_is_named_first_and_stops_clearly(slotbid):
    (slotbid.folder / "cell.toml").write_text(CROWDED)
    done = slotbid("run", "cell.toml", "--processes", 2, "--json", status=1)
    assert "above the cell's capacity" in done.err.splitlines()[0]
    assert "the most that its queues may hold" in done.json["failure"]


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "absent.toml"], "absent.toml: No such file or directory; check the path"),
        (["run", "--slots", "0"], "--slots"),
        (["run", "--lost-after", "nan"], "not a number"),
        (["run", "--processes", "21"], "give 0 to 20"),
        (["run", "--out", "/proc/version/x"], "give --out another folder"),
        (["run", "--hosts", "-oProxyCommand=x"], "is not a host name"),
        (["bs", "--bind", "tcp://0.0.0.0:5555"], "--insecure"),
        (["ue", "--connect", "5555"], "write it like"),
        (["report", "."], "holds no run.json"),
        (["compare", "--schedulers", "pds+price"], "write SIGNALLING+LEARNER+POLICY"),
        (["compare", "--scheduler", "pds"], "give --schedulers"),
        (["set", "group.channel.mean_db"], "write KEY=VALUE"),
        (["run", "--control", "--processes", "0"], "give --processes 1"),
        (["rnu"], "No such command"),
    ],
)
def test_bad_input_gets_one_line(slotbid, words, message):
    assert message in slotbid.refusal(*words)


def test_a_busy_port_gets_one_line_and_leaves_no_record(slotbid):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        address = f"tcp://127.0.0.1:{busy.getsockname()[1]}"
        assert f"{address} is in use" in slotbid.refusal("bs", "--bind", address, "--out", "r")
    assert not (slotbid.folder / "r").exists()


def test_too_few_files_or_too_little_memory_is_refused_before_launch(slotbid, monkeypatch):
    few_files = partial(resource.setrlimit, resource.RLIMIT_NOFILE, (64, 64))
    assert "ulimit -n" in slotbid.refusal("run", "--ues", 100, preexec_fn=few_files)
    monkeypatch.setattr("deploy.launch.limits.free_memory_mb", lambda: 100)
    with pytest.raises(api.InputError, match="lower --processes"):
        api.run(processes=20)


@pytest.mark.long
def test_a_disk_that_fills_stops_the_run_with_the_cause(slotbid):
    small_files = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (40_000, 40_000))
    done = slotbid(*LONG, "--processes", 1, "--slot-log", status=1, preexec_fn=small_files)
    assert "cannot write record/slots.csv" in done.err
    slotbid("report", "record")


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGHUP])
@pytest.mark.long
def test_however_the_launcher_ends_no_child_is_left_and_the_record_opens(slotbid, number):
    run = slotbid.start(*LONG, preexec_fn=partial(signal.signal, signal.SIGHUP, signal.SIG_DFL))
    run.until("running")
    run.until_more_slots()
    family = run.family()
    family[-1].suspend()
    run.process.send_signal(number)
    run.process.wait(60)
    wait_for(lambda: not alive(family))
    assert len(pd.read_csv(run.record / "series.csv")) >= 8
    slotbid("report", "record")
    assert "This run is incomplete" in (run.record / "report.html").read_text()


@pytest.mark.long
def test_watchers_come_freeze_and_go_without_changing_the_schedule(slotbid):
    station = slotbid.station("--ues", 2, "--slots", 6_000)
    watchers = [slotbid.start("watch", "--connect", station.address) for _ in range(2)]
    wait_for(lambda: all("0 of 2 attached" in watcher.out for watcher in watchers))
    watchers[0].process.suspend()
    slotbid.ue(station, "--count", 2)
    station.until("running")
    watchers[1].process.kill()
    assert station.finish().json["digest"] == api.run(ues=2, slots=6_000)["digest"]


def test_a_real_time_cell_that_cannot_keep_the_pace_says_so(slotbid):
    fast = ("--set", "cell.slot_ms=0.002", "--slots", 100_000)
    summary = slotbid.summary("--realtime", "--ues", 2, *fast)
    assert summary["complete"]
    assert min(summary["realtime"]["overrun_slots"], summary["realtime"]["late_bids"]) > 0
    assert "did not keep the pace" in " ".join(summary["notes"])


@pytest.mark.long
def test_the_loops_that_keep_cores_awake_yield_to_all_and_end_with_the_run(slotbid):
    run = slotbid.start(*LONG, "--realtime", "--keep-awake")
    run.until("running")
    family, cores = run.family(), len(os.sched_getaffinity(0))
    wait_for(lambda: [os.sched_getscheduler(p.pid) for p in family].count(os.SCHED_IDLE) == cores)
    run.process.kill()
    wait_for(lambda: not alive(family))


@pytest.mark.long
def test_traces_drive_a_cell_over_sockets(slotbid):
    summary = slotbid.summary("traces", "--slots", 1_500, "--processes", 3, "--out", "r")
    assert summary["digest"] == api.run("traces", slots=1_500)["digest"]
    assert len(json.loads((slotbid.folder / "r/run.json").read_text())["traces_sha256"]) == 2


def test_the_trace_command_shows_what_it_understood(slotbid):
    (slotbid.folder / "t.csv").write_text("s;snr;size\n1;2,5;40\n3;0;60\n4;-1,5;50\n")
    channel = ("trace", "channel", "t.csv", "--column", "SNR", "--time-column", 1, "--missing", 0)
    assert slotbid(*channel, "--json").json == {
        "samples": 2, "missing": 1, "mean_db": 0.5, "min_db": -1.5, "max_db": 2.5, "duration_s": 3,
        "unit": "db",
    }  # fmt: skip
    assert "separated by ';'" in slotbid(*channel).out
    traffic = slotbid("trace", "traffic", "t.csv", "--size-column", 3, "--gap-column", 1, "--json")
    assert traffic.json == {"packets": 3, "unit": "bytes", "bytes": 150, "duration_s": 7}


@pytest.mark.long
def test_a_paced_cell_has_locksteps_digest_and_says_if_it_fell_behind(slotbid):
    cell = {"cell.slot_ms": 0.002, "group.delay_ms": 0.1, "group.traffic.packets_per_ms": 50}
    sets = [word for key, value in cell.items() for word in ("--set", f"{key}={value}")]
    summary = slotbid.summary("--paced", "--ues", 2, "--slots", 4_000, *sets)
    assert summary["digest"] == api.run(ues=2, slots=4_000, settings=cell)["digest"]
    assert 0 < summary["paced"]["lag_p50_ms"] < summary["paced"]["lag_max_ms"]
    assert "The host did not keep up" in " ".join(summary["notes"])
