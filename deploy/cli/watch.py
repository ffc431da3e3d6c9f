"""`slotbid watch`."""

import signal
import sys
from pathlib import Path

import click

from deploy.cli.connecting import connect_options, find_target
from deploy.results.dashboard.monitor import Monitor
from deploy.results.terminal.result import print_result
from deploy.results.terminal.tables import print_note


@click.command()
@connect_options
@click.option("--plain", is_flag=True, help="Progress lines in place of the dashboard.")
def watch(connect: str | None, keys: Path | None, wait: float, plain: bool) -> None:
    """Show the dashboard of a running base station, and its result when the run ends."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    target = find_target(connect, keys, wait, choose=lambda cells: cells[0])
    with Monitor(sys.stdout, not plain) as monitor:
        if target.found_name:
            monitor.say(f"Found your cell {target.found_name} at {target.address}", is_routine=True)
        monitor.watch(target.feed())
    _print_farewell(monitor)


def _print_farewell(monitor: Monitor) -> None:
    last, result = monitor.latest, monitor.ending
    if result:
        print_result(result)
        if result.failure:
            print_note(f"The run failed: {result.failure}", "yellow")
    elif last and not monitor.has_quit:
        print(f"The base station has ended, last seen at slot {last.slot:,} of {last.slots:,}.")
    elif last and last.is_paused_by_user and last.has_control:
        print("The cell is still paused. To resume it, watch it again and press Space.")
