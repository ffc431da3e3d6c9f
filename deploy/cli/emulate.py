"""`slotbid emulate`."""

import signal
import sys
import threading
from dataclasses import replace
from typing import Any

import click

from deploy.cli.options import config_from
from deploy.cli.run import (
    cell_options,
    check_pause,
    live_option,
    make_live,
    run_options,
    show_result,
    with_daemon_options,
)
from deploy.cli.signals import on_signals
from deploy.launch.daemons import Layout
from deploy.launch.emulation.programs import Programs
from deploy.launch.launcher import run_cell
from deploy.results.dashboard.display import Display
from deploy.results.output import USER_ENVIRONMENT, results
from protocol.errors import InputError, RunError
from protocol.keys import Credentials, Keys


class _CommandAfterDashes(click.Command):
    """click would take the first word after `--` for the scenario."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        cut = args.index("--") if "--" in args else len(args)
        ctx.obj = args[cut + 1 :]
        return super().parse_args(ctx, args[:cut])

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return [*super().collect_usage_pieces(ctx), "[-- COMMAND...]"]


class _Display(Display):
    """The terminal is the command's, so there is no dashboard here."""

    def __init__(self, programs: Programs, stop: threading.Event) -> None:
        def run_programs() -> None:
            try:
                programs.run()
            finally:
                stop.set()

        self.programs = threading.Thread(target=run_programs, daemon=True)

    def listening(self, address: str, credentials: Credentials | None) -> None:
        more = " --keys FILE" if isinstance(credentials, Keys) else ""
        self.say(f"For the dashboard, in another terminal: slotbid watch --connect {address}{more}")

    def running(self) -> None:
        if not self.programs.ident:
            self.programs.start()

    def say(self, text: str, is_routine: bool = False) -> None:
        self.relay(text)


@click.command(cls=_CommandAfterDashes)
@cell_options
@live_option
@click.option("--server", metavar="'COMMAND'", help="A shell command to run on the network side.")
@click.option(
    "--processes",
    type=click.IntRange(1),
    default=1,
    show_default=True,
    metavar="K",
    help="UE processes.",
)
@click.option("--bind", metavar="ADDRESS", help="Where to listen; a free port by default.")
@click.pass_obj
def emulate(command: list[str], /, **given: Any) -> None:
    """Send the IP packets of real programs through a paced cell.

    COMMAND runs on each live UE, with SLOTBID_UE, SLOTBID_ADDRESS and SLOTBID_SERVER set.
    Without one, a shell opens. The run ends with it, and takes its exit status.
    """
    if given["realtime"]:
        raise InputError("emulate is always paced; leave out --realtime")
    config = make_live(config_from(given), given)
    options = replace(run_options(given), paced=True)
    check_pause(options, has_keys=False)
    layout = with_daemon_options(Layout(given["processes"]), given | {"paced": True})
    programs, stop = Programs(command, given["server"], USER_ENVIRONMENT), threading.Event()
    display = _Display(programs, stop)
    # Once the programs run, a signal ends them first, and their end stops the cell.
    caught = on_signals(lambda: (programs.interrupted if display.programs.ident else stop).set())
    output = sys.stderr if given["as_json"] else results()
    with programs.namespaces(config.scenario.live_ids, output) as (tun, ue_tuns):
        layout = replace(layout, tun=tun, ue_tuns=ue_tuns)
        try:
            summary, folder = run_cell(config, layout, options, display, stop)
        except RunError:
            if caught:
                sys.exit(128 + caught[0])
            raise
        finally:
            programs.cell_ended.set()
            if display.programs.ident:
                display.programs.join()
    if programs.status is None and not (caught or summary.failure):
        programs.notes.append(
            "The run ended before the command did; leave out --slots to let it end."
        )
    summary.notes.extend(programs.notes)
    show_result(summary, folder, given)
    if summary.failure:
        raise RunError(summary.failure)
    sys.exit(128 + [*caught, signal.SIGTERM][0] if programs.status is None else programs.status)
