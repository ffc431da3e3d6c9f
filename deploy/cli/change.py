"""`slotbid set`."""

import contextlib
from pathlib import Path

import click

from deploy.cli.connecting import connect_options, find_target
from deploy.cli.options import split_setting
from protocol.control import MAX_SETTING_LENGTH, MAX_SETTINGS, RUN_HAS_ENDED, Reply, Set
from protocol.errors import InputError, RunError
from protocol.own_cells import OwnCell
from protocol.query import Query
from protocol.snapshot import Snapshot
from protocol.text import printable

# The base station may have to read a trace again.
_REPLY_S = 60.0


@click.command("set")
@connect_options
@click.argument("settings", nargs=-1, required=True, metavar="KEY=VALUE...")
def set_keys(
    connect: str | None, keys: Path | None, wait: float, settings: tuple[str, ...]
) -> None:
    """Change the channel or the traffic of a cell that runs with --control.

    The keys are spelt as for --set, as in group.traffic.packets_per_ms=0.12 for every group, or
    group.far.channel.mean_db=-6 for one. All take effect in one slot, which is printed.
    """
    command = _command(settings)
    with contextlib.closing(find_target(connect, keys, wait, _only_cell).feed()) as feed:
        feed.ask(Query(), is_urgent=True)
        snapshot = feed.wait_for(Snapshot, wait + _REPLY_S)
        if snapshot and snapshot.phase == "done":
            raise InputError(RUN_HAS_ENDED)
        feed.command(command)
        reply = feed.wait_for(Reply, _REPLY_S)
    if reply is None:
        raise RunError(
            "the base station did not say whether it made the change; see its record's events.jsonl"
        )
    if not reply.is_done:
        raise InputError(printable(reply.text))
    print(printable(reply.text))


def _command(texts: tuple[str, ...]) -> Set:
    if len(texts) > MAX_SETTINGS or max(map(len, texts)) > MAX_SETTING_LENGTH:
        raise InputError(
            f"one change has at most {MAX_SETTINGS} settings of {MAX_SETTING_LENGTH:,} characters; "
            "give fewer, or shorter ones"
        )
    # Bytes that are no text cannot be sent.
    pairs = [split_setting(text.encode(errors="replace").decode(), "the setting") for text in texts]
    return Set(settings=dict(pairs))


def _only_cell(cells: list[OwnCell]) -> OwnCell:
    """A change must not go to a cell that was not meant."""
    changeable = [cell for cell in cells if cell.has_control]
    if len(changeable) > 1:
        choices = ", or ".join(f"--connect {cell.address} for {cell.name}" for cell in changeable)
        raise InputError(f"you run several cells with --control; give {printable(choices)}")
    return (changeable or cells)[0]
