"""`slotbid watch`."""

import contextlib
import importlib.util
import re
import sys
from pathlib import Path

import click

from deploy.cli.connecting import connect_options, find_target
from deploy.cli.signals import on_signals
from deploy.results.dashboard.monitor import Monitor
from deploy.results.terminal.result import print_result
from deploy.results.terminal.tables import print_note
from protocol.errors import InputError, RunError
from protocol.keys import join_address


@click.command()
@connect_options
@click.option("--plain", is_flag=True, help="Progress lines in place of the dashboard.")
@click.option(
    "--prometheus",
    metavar="[HOST:]PORT",
    help="Also serve the cell's figures to Prometheus, on loopback unless a HOST is given.",
)
def watch(
    connect: str | None, keys: Path | None, wait: float, plain: bool, prometheus: str | None
) -> None:
    """Show the dashboard of a running base station, and its result when the run ends."""
    on_signals(_interrupt)
    endpoint = None if prometheus is None else _endpoint(prometheus)
    target = find_target(connect, keys, wait, choose=lambda cells: cells[0])
    with contextlib.ExitStack() as stack, Monitor(sys.stdout, not plain) as monitor:
        if endpoint:
            from deploy.results.dashboard.prometheus import serving

            host, port = endpoint
            port = stack.enter_context(serving(target.feed(), host, port))
            url = join_address(host, str(port)).replace("tcp", "http", 1)
            monitor.say(f"Prometheus can scrape {url}/metrics")
        if target.remark:
            monitor.say(target.remark, is_routine=True)
        monitor.watch(target.feed())
    _print_farewell(monitor)


def _interrupt() -> None:
    raise KeyboardInterrupt


def _endpoint(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:(.+):)?([0-9]{1,5})", text)
    if not match or int(match[2]) > 65_535:
        raise InputError(
            f"--prometheus cannot be {text!r}; give a port such as 9555, or 0.0.0.0:9555"
        )
    if not importlib.util.find_spec("prometheus_client"):
        raise InputError(
            "--prometheus needs Prometheus's client; install slotbid's `prometheus` extra, "
            "as in pip install '.[prometheus]'"
        )
    return (match[1] or "127.0.0.1").strip("[]"), int(match[2])


def _print_farewell(monitor: Monitor) -> None:
    last, result = monitor.screen.snapshot, monitor.ending
    if result:
        print_result(result)
        if result.failure:
            print_note(f"The run failed: {result.failure}", "yellow")
    elif last and not monitor.screen.has_quit:
        raise RunError(
            f"run {last.run} has died or cannot be reached, and gave no result. It was last seen "
            f"at slot {last.slot:,} of {last.slots:,}; see its record"
        )
    elif last and last.is_paused_by_user and last.has_control:
        print("The cell is still paused. To resume it, watch it again and press Space.")
