"""The table of commands. Each is imported only when it is used."""

import importlib
from collections.abc import Sequence

import click

from deploy.launch.version import version_line
from protocol.errors import InputError

# By task: the module of each command, and its line in `slotbid --help`.
_TASKS = {
    "Run a cell": {
        "run": ("run", "Run a whole cell: a base station and its UEs."),
        "emulate": ("emulate", "Send real programs' packets through a cell."),
        "watch": ("watch", "Show the dashboard of a running base station."),
        "set": ("change", "Change the load or the channel of a running cell."),
        "report": ("tools", "Make an HTML page from a run's record."),
        "advise": ("advise", "Find a remedy for a run's missed targets, by trying some."),
    },
    "Write a scenario": {
        "examples": ("tools", "List or print the examples."),
        "trace": ("trace", "Show how a channel or traffic trace is understood."),
    },
    "Start each daemon by hand": {
        "bs": ("bs", "Run a base station alone."),
        "ue": ("", "Run UEs that join a base station."),
        "keygen": ("tools", "Write CURVE keys."),
    },
    "Study schedulers": {
        "compare": ("studies", "Run schedulers on the same channels and arrivals."),
        "frontier": ("studies", "Plot power against delay, for each scheduler at its best."),
        "sweep": ("sweep", "Vary scenario keys, into a table and a figure."),
        "assumptions": ("studies", "Compare with tuned rivals on a fuller radio."),
        "tradeoff": ("studies", "Plot total power against the cost of a report."),
        "paper": ("studies", "Regenerate the paper's figures, and check its claims."),
    },
    "Measure the testbed": {
        "overhead": ("overhead", "Measure what signalling costs, in bits and in energy."),
        "bench": ("bench", "Time the slot path against a bare ZeroMQ loop."),
    },
}
_MODULES = {name: module for task in _TASKS.values() for name, (module, _) in task.items()}


class _Commands(click.Group):
    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if not (module := _MODULES.get(cmd_name)):
            return None
        members = vars(importlib.import_module(f"deploy.cli.{module}")).values()
        return next(c for c in members if isinstance(c, click.Command) and c.name == cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, _MODULES))
        for task, commands in _TASKS.items():
            with formatter.section(task):
                formatter.write_dl([(n.ljust(width), line) for n, (_, line) in commands.items()])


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
