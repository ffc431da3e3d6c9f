"""`slotbid run`, and what the other commands that run a cell share with it."""

import math
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

import click
import msgspec

from deploy.cli.options import (
    FOLDER,
    Finite,
    config_from,
    json_option,
    scenario_options,
    scheduler_options,
    together,
)
from deploy.cli.signals import REPEAT_S, on_signals
from deploy.launch.daemons import Layout
from deploy.launch.hosts import Hosts
from deploy.launch.launcher import RunOptions, default_processes, run_cell
from deploy.results.dashboard.monitor import Monitor
from deploy.results.output import results
from deploy.results.terminal.result import describe_result, print_result
from deploy.results.terminal.tables import print_json
from deploy.scenario.config import Config
from deploy.scenario.split import with_live_ues
from protocol.errors import InputError, RunError
from protocol.keys import read_keys
from protocol.scenario import MAX_SLOTS
from protocol.summary import Summary

daemon_options = together(
    click.option("--realtime", is_flag=True, help="Follow the wall clock, and skip late slots."),
    click.option("--paced", is_flag=True, help="Follow the wall clock, and catch late slots up."),
    click.option(
        "--speed", type=float, metavar="X", help="Run the wall clock at X times real time."
    ),
    click.option(
        "--keep-awake",
        is_flag=True,
        help="On the wall clock: spend idle CPU so that no core sleeps.",
    ),
    click.option("--keys", type=FOLDER, metavar="FILE", help="server.key, from `slotbid keygen`."),
    click.option(
        "--insecure", is_flag=True, help="Admit anyone, from any user or host. Prefer --keys."
    ),
    click.option(
        "--lost-after",
        type=Finite(1, 3_600),
        default=3.0,
        show_default=True,
        metavar="S",
        help="Seconds of silence before a UE is lost.",
    ),
    click.option(
        "--join-timeout",
        type=Finite(1, 86_400),
        metavar="S",
        help="Seconds to wait for UEs to attach. Default: 60, or no limit in an open cell.",
    ),
)
cell_options = together(
    scenario_options,
    scheduler_options,
    click.option("--out", type=FOLDER, metavar="DIR", help="A new folder for the record."),
    click.option("--slot-log", is_flag=True, help="Also record every slot."),
    click.option("--packet-log", is_flag=True, help="Also record every packet's delay."),
    json_option,
    click.option("--plain", is_flag=True, help="Progress lines in place of the dashboard."),
    click.option(
        "--control", is_flag=True, help="Let `watch` and `set` pause and change the cell."
    ),
    click.option("--paused", is_flag=True, help="Pause before slot 0, to step through the slots."),
    daemon_options,
)
layout_options = together(
    click.option(
        "--processes",
        type=click.IntRange(0),
        metavar="K",
        help="UE processes; one for each UE by default. "
        "0 runs all in this process, without sockets.",
    ),
    click.option("--bind", metavar="ADDRESS", help="Where to listen; a free port by default."),
    click.option("--hosts", metavar="A,B,...", help="Start the UE processes there, over SSH."),
    click.option("--remote-command", metavar="COMMAND", help="How to run slotbid on those hosts."),
    click.option("--advertise", metavar="HOST", help="The address at which they reach this host."),
    click.option("--ssh-config", metavar="FILE", help="An SSH config in place of your own."),
)
live_option = click.option(
    "--live", type=click.IntRange(1), metavar="N", help="The first N UEs are live. Default: 1."
)


@click.command()
@cell_options
@layout_options
def run(**given: Any) -> None:
    """Run a whole cell: a base station and its UEs.

    SCENARIO is a TOML file or the name of an example. Without one, the default cell runs: 20 UEs
    with a 100 ms delay target, for 20,000 slots.
    """
    config = config_from(given)
    run_and_show(config, layout_from(config, given), run_options(given), given)


def layout_from(config: Config, given: dict[str, Any]) -> Layout:
    hosts = None
    if given["hosts"] is not None:
        names = tuple(name.strip() for name in given["hosts"].split(","))
        command = given["remote_command"] or "slotbid"
        hosts = Hosts(names, command, given["advertise"], given["ssh_config"])
    elif given["remote_command"] or given["advertise"] or given["ssh_config"]:
        raise InputError("--remote-command, --advertise and --ssh-config need --hosts; add it")
    processes = given["processes"]
    if processes is None:
        processes = default_processes(config, len(hosts.names) if hosts else 1)
    return with_daemon_options(Layout(processes, hosts), given)


def with_daemon_options(layout: Layout, given: dict[str, Any]) -> Layout:
    if given["keep_awake"] and not (
        (given["realtime"] or given["paced"]) and layout.processes != 0
    ):
        raise InputError("--keep-awake is for daemons; give --realtime or --paced, and processes")
    keys = read_keys(given["keys"]) if given["keys"] else None
    return replace(layout, bind=given["bind"], keys=keys, insecure=given["insecure"])


def make_live(config: Config, given: dict[str, Any]) -> Config:
    """With live UEs, and running until it is stopped unless the command line gives the slots."""
    setup = with_live_ues(config.scenario, given["live"])
    if not (given["slots"] or any(text.startswith("slots=") for text in given["settings"])):
        setup = msgspec.structs.replace(setup, slots=MAX_SLOTS)
    return replace(config, scenario=setup)


def run_options(given: dict[str, Any]) -> RunOptions:
    is_open = given.get("open", False)
    return RunOptions(
        out=given["out"],
        parent=Path("runs"),
        slot_log=given["slot_log"],
        packet_log=given.get("packet_log", False),
        realtime=given["realtime"],
        paced=given["paced"],
        speed=given["speed"],
        keep_awake=given["keep_awake"],
        has_control=given.get("control", False),
        starts_paused=given.get("paused", False),
        is_open=is_open,
        lost_after_s=given["lost_after"],
        join_timeout_s=given["join_timeout"] or (math.inf if is_open else 60.0),
    )


def check_pause(options: RunOptions, has_keys: bool) -> None:
    if options.starts_paused and not (has_keys or options.has_control):
        raise InputError(
            "with --paused the cell waits for a key, and here no dashboard reads any; run it in a "
            "terminal without --plain, or add --control and use `slotbid watch`"
        )


def show_result(summary: Summary, folder: Path | None, given: dict[str, Any]) -> None:
    if given["as_json"]:
        print_json(summary)
    else:
        print_result(describe_result(summary, folder))


def run_and_show(
    config: Config,
    layout: Layout,
    options: RunOptions,
    given: dict[str, Any],
    make_monitor: Callable[[TextIO, bool, Callable[[], None]], Monitor] = Monitor,
) -> None:
    stop, signalled = threading.Event(), threading.Event()
    live = not given["plain"] and (given["as_json"] or results().isatty())
    monitor = make_monitor(sys.stderr, live, stop.set)
    check_pause(options, monitor.screen.has_keys)

    def stop_on_signal() -> None:
        stop.set()
        signalled.set()
        monitor.close()  # a later signal would leave no time for that

    caught = on_signals(stop_on_signal)

    def reassure() -> None:
        signalled.wait()
        time.sleep(REPEAT_S)
        monitor.relay("Still stopping. Another Ctrl-C quits at once, without a summary.")

    threading.Thread(target=reassure, daemon=True).start()
    try:
        with monitor:
            summary, folder = run_cell(config, layout, options, monitor, stop)
    except RunError:
        if caught:
            sys.exit(128 + caught[0])
        raise
    show_result(summary, folder, given)
    if caught:
        sys.exit(128 + caught[0])
    if summary.failure or not (summary.complete or monitor.screen.has_quit):
        raise RunError(summary.failure or "the base station was told to stop")
