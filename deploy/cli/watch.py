"""`slotbid watch`."""

import contextlib
import sys
from pathlib import Path

import click

from deploy.cli.connecting import connect_options, find_target
from deploy.cli.metrics import prometheus_option, start_exporter
from deploy.cli.signals import on_signals
from deploy.results.dashboard.monitor import Monitor
from deploy.results.terminal.result import print_result
from deploy.results.terminal.tables import print_note
from protocol.errors import RunError


@click.command()
@connect_options
@click.option("--plain", is_flag=True, help="Progress lines in place of the dashboard.")
@prometheus_option
def watch(
    connect: str | None, keys: Path | None, wait: float, plain: bool, prometheus: str | None
) -> None:
    """Show the dashboard of a running base station, and its result when the run ends."""
    on_signals(_interrupt)
    with contextlib.ExitStack() as stack:
        exporter = start_exporter(prometheus, stack)
        target = find_target(connect, keys, wait, choose=lambda cells: cells[0])
        monitor = stack.enter_context(Monitor(sys.stdout, not plain))
        if exporter:
            exporter.follow(target.feed())
            monitor.say(f"Prometheus can scrape {exporter.url}")
        if target.remark:
            monitor.say(target.remark, is_routine=True)
        monitor.watch(target.feed())
    _print_farewell(monitor)


def _interrupt() -> None:
    raise KeyboardInterrupt


def _print_farewell(monitor: Monitor) -> None:
    last, result = monitor.screen.snapshot, monitor.ending
    if result:
        print_result(result)
        if result.failure:
            print_note(f"The run failed: {result.failure}", "yellow")
    elif last and not monitor.screen.has_quit:
        raise RunError(
            f"run {last.run} has died or cannot be reached, and gave no result. It was last seen "
            f"at slot {last.slot:,}; see its record"
        )
    elif last and last.is_paused_by_user and last.has_control:
        print("The cell is still paused. To resume it, watch it again and press Space.")
