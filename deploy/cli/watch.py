"""`slotbid watch`."""

import signal
import sys
from pathlib import Path

import click

from deploy.cli.options import FOLDER, Finite
from deploy.results.dashboard.feed import Feed
from deploy.results.dashboard.monitor import Monitor
from deploy.results.terminal.result import print_result
from protocol.keys import read_keys
from protocol.transport import Dealer


@click.command()
@click.option(
    "--connect",
    default="tcp://127.0.0.1:5555",
    show_default=True,
    metavar="ADDRESS",
    help="The base station.",
)
@click.option("--keys", type=FOLDER, metavar="FILE", help="A client key file.")
@click.option("--plain", is_flag=True, help="Progress lines in place of the dashboard.")
@click.option(
    "--wait",
    type=Finite(1, 86_400),
    default=10.0,
    show_default=True,
    metavar="S",
    help="Seconds to wait for a first answer.",
)
def watch(connect: str, keys: Path | None, plain: bool, wait: float) -> None:
    """Show the dashboard of a running base station, and its result when the run ends."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    feed = Feed(Dealer(connect, read_keys(keys) if keys else None), connect, wait)
    with Monitor(sys.stdout, not plain) as monitor:
        monitor.watch(feed)
    if monitor.ending:
        print_result(monitor.ending)
    elif last := monitor.latest:
        print(f"The base station has ended, last seen at slot {last.slot:,} of {last.slots:,}.")
