"""`slotbid run` and `slotbid bs`."""

import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any

import click

from deploy.cli.options import (
    FOLDER,
    Finite,
    config_from,
    json_option,
    scenario_options,
    scheduler_options,
    together,
)
from deploy.launch.daemons import Layout
from deploy.launch.hosts import Hosts
from deploy.launch.launcher import RunOptions, default_processes, run_cell
from deploy.output import results
from deploy.scenario.config import Config
from deploy.terminal.monitor import Monitor
from deploy.terminal.result import print_result
from deploy.terminal.tables import print_json
from protocol.errors import InputError, RunError
from protocol.keys import read_keys

_SLOW_STOP_S = 2.0
_cell_options = together(
    scenario_options,
    scheduler_options,
    click.option("--realtime", is_flag=True, help="Pace slots on the wall clock."),
    click.option(
        "--keep-awake", is_flag=True, help="With --realtime: spend idle CPU so that no core sleeps."
    ),
    click.option("--out", type=FOLDER, metavar="DIR", help="A new folder for the record."),
    click.option("--slot-log", is_flag=True, help="Also record every slot."),
    json_option,
    click.option("--plain", is_flag=True, help="Progress lines in place of the dashboard."),
    click.option("--keys", type=FOLDER, metavar="FILE", help="server.key, from `slotbid keygen`."),
    click.option("--insecure", is_flag=True, help="Admit anyone, beyond loopback too."),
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
        default=60.0,
        show_default=True,
        metavar="S",
        help="Seconds to wait for every UE to attach.",
    ),
)


@click.command()
@_cell_options
@click.option(
    "--processes",
    type=click.IntRange(0),
    metavar="K",
    help="UE processes; one for each UE by default. 0 runs all in this process, without sockets.",
)
@click.option("--bind", metavar="ADDRESS", help="Where to listen; a free port by default.")
@click.option("--hosts", metavar="A,B,...", help="Start the UE processes there, over SSH.")
@click.option("--remote-command", metavar="COMMAND", help="How to run slotbid on those hosts.")
@click.option("--advertise", metavar="HOST", help="The address at which they reach this host.")
@click.option("--ssh-config", metavar="FILE", help="An SSH config in place of your own.")
def run(**given: Any) -> None:
    """Run a whole cell: a base station and its UEs.

    SCENARIO is a TOML file or the name of an example. Without one, the default cell runs: 20 UEs
    with a 100 ms delay target, for 20,000 slots.
    """
    config, hosts = config_from(given), None
    if given["hosts"] is not None:
        names = tuple(name.strip() for name in given["hosts"].split(","))
        command = given["remote_command"] or "slotbid"
        hosts = Hosts(names, command, given["advertise"], given["ssh_config"])
    elif given["remote_command"] or given["advertise"] or given["ssh_config"]:
        raise InputError("--remote-command, --advertise and --ssh-config need --hosts; add it")
    processes = given["processes"]
    if processes is None:
        processes = default_processes(config, len(hosts.names) if hosts else 1)
    _run_and_show(config, processes, hosts, given)


@click.command()
@_cell_options
@click.option(
    "--bind",
    default="tcp://127.0.0.1:5555",
    show_default=True,
    metavar="ADDRESS",
    help="Where to listen.",
)
def bs(**given: Any) -> None:
    """Run a base station, and wait for its UEs to attach with `slotbid ue`."""
    _run_and_show(config_from(given), None, None, given)


def _run_and_show(
    config: Config, processes: int | None, hosts: Hosts | None, given: dict[str, Any]
) -> None:
    if given["keep_awake"] and not (given["realtime"] and processes != 0):
        raise InputError("--keep-awake is for daemons in real time; give --realtime and processes")
    keys = read_keys(given["keys"]) if given["keys"] else None
    layout = Layout(processes, hosts, given["bind"], keys, given["insecure"])
    options = RunOptions(
        out=given["out"],
        parent=Path("runs"),
        slot_log=given["slot_log"],
        realtime=given["realtime"],
        keep_awake=given["keep_awake"],
        lost_after_s=given["lost_after"],
        join_timeout_s=given["join_timeout"],
    )
    stop, caught = threading.Event(), []

    def on_signal(number: int, _: object) -> None:
        caught.append(number)
        stop.set()
        # A second one does not wait, as a policy that never returns would have it do.
        signal.signal(number, signal.SIG_DFL)

    def reassure() -> None:
        stop.wait()
        time.sleep(_SLOW_STOP_S)
        print("Still stopping. Another Ctrl-C quits at once, without a summary.", file=sys.stderr)

    threading.Thread(target=reassure, daemon=True).start()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as by nohup
            signal.signal(number, on_signal)
    live = not given["plain"] and (given["as_json"] or results().isatty())
    try:
        with Monitor(live) as monitor:
            summary, folder = run_cell(config, layout, options, monitor, stop)
    except RunError:
        if caught:
            sys.exit(128 + caught[0])
        raise
    if given["as_json"]:
        print_json(summary)
    else:
        print_result(summary, folder)
    if caught:
        sys.exit(128 + caught[0])
    if not summary["complete"]:
        raise RunError(summary["failure"] or "the base station was told to stop")
