"""`slotbid ue`. It uses argparse, so that a UE process need not load a framework."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

import msgspec

from deploy.launch import lifeline
from protocol.errors import InputError
from protocol.keys import Keys, read_keys
from protocol.plugins import load_class
from protocol.scenario import MAX_UES
from protocol.text import printable
from ue.daemon import serve
from ue.learners.catalogue import LEARNERS

# Over SSH the launcher writes once a second. This much silence is a link that has dropped.
_SSH_SILENCE_S = 12.0


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `slotbid ue --help`")


def _within(kind: Callable[[str], float], low: float, high: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low <= kind(text) <= high:
            raise argparse.ArgumentTypeError(f"give a number from {low} to {high}")
        return kind(text)

    return number


def _parser() -> _Parser:
    parser = _Parser(
        prog="slotbid ue",
        description="Run UEs. They get their scenario from the base station.",
        allow_abbrev=False,
    )
    add, seconds = parser.add_argument, _within(float, 1, 86_400)
    add("--connect", default="tcp://127.0.0.1:5555", metavar="ADDRESS",
        help="the base station (default %(default)s)")  # fmt: skip
    add("--count", type=_within(int, 1, MAX_UES), metavar="K",
        help="UEs to host (default: one for each process)")  # fmt: skip
    add("--id", type=_within(int, 0, MAX_UES - 1), metavar="I",
        help="the first UE's id (default: the next free seat)")  # fmt: skip
    add("--processes", type=_within(int, 1, MAX_UES), default=1, metavar="P",
        help="share the UEs among this many processes (default 1)")  # fmt: skip
    add("--keys", type=Path, metavar="FILE", help="a client key file from `slotbid keygen`")
    add("--plugin", action="append", default=[], metavar="FILE.py:CLASS",
        help="load a learner that the scenario names")  # fmt: skip
    add("--wait", type=seconds, default=60.0, metavar="S",
        help="seconds to wait for a base station at first (default 60)")  # fmt: skip
    add("--patience", type=seconds, default=10.0, metavar="S",
        help="seconds of silence, once seated, before exiting (default 10)")  # fmt: skip
    add("--stay", action="store_true", help="never give up, and join one run after another")
    add("--launched", choices=("local", "ssh"), help=argparse.SUPPRESS)
    return parser


def main(arguments: Sequence[str]) -> None:
    options = _parser().parse_args(arguments)
    count = options.count or options.processes
    keys = read_keys(options.keys) if options.keys else None
    if options.launched:
        keys = msgspec.json.decode(lifeline.read_order(), type=Keys | None)
        lifeline.hold(timeout_s=_SSH_SILENCE_S if options.launched == "ssh" else None)
    for spec in options.plugin:
        LEARNERS.offer(load_class(spec))
    if options.processes > 1:
        _supervise(options, keys, count)
        return

    def say(text: str) -> None:
        if not options.launched:
            print(printable(text), file=sys.stderr)

    serve(
        options.connect,
        keys,
        count=count,
        first_id=options.id,
        wait_s=options.wait,
        patience_s=options.patience,
        stay=options.stay,
        say=say,
    )


def _supervise(options: argparse.Namespace, keys: Keys | None, count: int) -> None:
    import asyncio

    from deploy.launch.limits import check_limits
    from deploy.launch.ue_command import supervise

    if options.processes > count:
        raise InputError(f"--processes is above --count; give at most {count}")
    check_limits(options.processes, options.processes, count)
    extra = ["--wait", str(options.wait), "--patience", str(options.patience)]
    extra += [word for spec in options.plugin for word in ("--plugin", spec)]
    extra += ["--stay"] * options.stay
    asyncio.run(supervise(options.connect, keys, count, options.id, options.processes, extra))
