"""`slotbid bs`."""

import contextlib
import math
import os
from dataclasses import replace
from functools import partial
from typing import Any

import click

from deploy.cli import environment
from deploy.cli.connecting import USUAL_ADDRESS
from deploy.cli.metrics import prometheus_option, start_exporter
from deploy.cli.options import config_from
from deploy.cli.run import (
    cell_options,
    live_option,
    make_live,
    run_and_show,
    run_options,
    with_daemon_options,
)
from deploy.launch.daemons import Layout
from deploy.results.dashboard.feed import Feed
from deploy.results.dashboard.station_log import StationLog
from deploy.results.log import log, logging_as
from protocol.errors import InputError
from protocol.keys import Credentials
from protocol.transport import Dealer
from protocol.tun import open_device


class _CommandWithVariables(click.Command):
    """The context's `obj` lists the variables that are in use."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        flags: dict[str, environment.Kind] = {
            each.opts[0]: "switch" if each.is_flag else "list" if each.multiple else "value"
            for each in self.params
            if isinstance(each, click.Option)
        }
        found = environment.words_by_variable(flags, args, self._check)
        rest = super().parse_args(ctx, [*(w for words in found.values() for w in words), *args])
        ctx.obj = list(found)
        if ctx.params["scenario"] is None and (scenario := os.environ.get("SLOTBID_SCENARIO")):
            ctx.params["scenario"] = scenario
            ctx.obj.append("SLOTBID_SCENARIO")
        return rest

    def _check(self, words: list[str]) -> None:
        try:
            super().parse_args(click.Context(self), words)
        except click.UsageError as error:
            raise InputError(f"{error.format_message()} See `slotbid bs --help`.") from None

    def invoke(self, ctx: click.Context) -> Any:
        with environment.naming(ctx.obj):
            return super().invoke(ctx)


@click.command(
    cls=_CommandWithVariables,
    epilog=environment.HELP.format(example="SLOTBID_JOIN_TIMEOUT or SLOTBID_SCENARIO"),
)
@cell_options
@click.option(
    "--bind",
    default=USUAL_ADDRESS,
    show_default=True,
    metavar="ADDRESS",
    help="Where to listen.",
)
@click.option(
    "--open",
    is_flag=True,
    help="Start with the first UE, let UEs join and leave, and by default run until stopped.",
)
@prometheus_option
@click.option("--tun", metavar="NAME", help="The TUN device out of which live UEs' packets come.")
@live_option
def bs(**given: Any) -> None:
    """Run a base station, and wait for its UEs to attach with `slotbid ue`.

    It logs each event on standard error. If the folder of --out already holds a record, the new
    one goes into a folder inside it.
    """
    config, tun = config_from(given), None
    if given["tun"] is not None:
        if given["realtime"]:
            raise InputError("a cell with --tun is always paced; leave out --realtime")
        config, tun, given["paced"] = make_live(config, given), open_device(given["tun"]), True
    elif given["live"]:
        raise InputError("--live needs a device for the packets; add --tun NAME")
    layout = with_daemon_options(Layout(None, tun=tun), given)
    options = replace(run_options(given), may_restart=True)
    with logging_as("bs"), contextlib.ExitStack() as stack:
        exporter = start_exporter(given["prometheus"], stack)

        def export(address: str, credentials: Credentials | None) -> None:
            if exporter:
                exporter.follow(Feed(Dealer(address, credentials), address, math.inf))
                log.info("Prometheus can scrape %s", exporter.url)

        run_and_show(config, layout, options, given, partial(StationLog, on_listening=export))
