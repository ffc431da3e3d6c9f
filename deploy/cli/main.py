"""The table of commands. Each is imported only when it is used."""

import importlib
from collections.abc import Sequence

import click

from deploy.version import version_line
from protocol.errors import InputError

# The module of each command, and its line in `slotbid --help`.
_COMMANDS = {
    "run": ("run", "Run a whole cell: a base station and its UEs."),
    "bs": ("run", "Run a base station alone."),
    "ue": ("", "Run UEs that join a base station."),
    "emulate": ("emulate", "Send real programs' packets through a cell."),
    "watch": ("tools", "Show the dashboard of a running base station."),
    "report": ("tools", "Make an HTML page from a run's record."),
    "overhead": ("measures", "Measure what the protocol costs on the wire."),
    "paper": ("studies", "Regenerate the paper's figures, and check its claims."),
    "sweep": ("studies", "Vary scenario keys over values and seeds."),
    "compare": ("studies", "Run schedulers on the same channels and arrivals."),
    "frontier": ("studies", "Plot power against delay, for each scheduler at its best."),
    "assumptions": ("studies", "Compare with tuned rivals on a fuller radio."),
    "trace": ("trace", "Show how a channel or traffic trace is understood."),
    "bench": ("measures", "Time the slot path against a bare ZeroMQ loop."),
    "keygen": ("tools", "Write CURVE keys."),
    "examples": ("tools", "List or print the examples."),
}


class _Commands(click.Group):
    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if not (module := _COMMANDS.get(cmd_name, ("", ""))[0]):
            return None
        command: click.Command = getattr(importlib.import_module(f"deploy.cli.{module}"), cmd_name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, line) for name, (_, line) in _COMMANDS.items()])


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="slotbid", message=version_line())
def _slotbid() -> None:
    """An energy-efficient uplink scheduler, run as real daemons over ZeroMQ."""


def main(arguments: Sequence[str]) -> None:
    try:
        _slotbid.main(arguments or ["--help"], "slotbid", standalone_mode=False)
    except click.Abort:
        raise KeyboardInterrupt from None
    except click.exceptions.NoArgsIsHelpError as error:
        print(error.format_message())
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "slotbid"
        raise InputError(f"{error.format_message()} See `{command} --help`.") from None
