"""`slotbid ue`. It uses argparse, so that a UE process need not load a framework."""

import argparse
import contextlib
import os
import signal
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NoReturn

import msgspec

from deploy.cli import environment
from deploy.cli.signals import catching_signals, end_by, on_signals
from deploy.launch import watchdog
from deploy.launch.forks import endings, fork_all, python_module, settle_on_core, share, spawn_all
from deploy.launch.limits import check_limits
from deploy.results.log import log, logging_as
from deploy.results.output import divert_stdout, say
from protocol.errors import InputError, RunError
from protocol.keys import Credentials, read_keys, split_address
from protocol.plugins import load_class
from protocol.scenario import MAX_UES
from protocol.text import id_ranges
from protocol.tun import Tun, TunDevice, open_device
from ue.daemon import serve
from ue.learners.catalogue import LEARNERS

# Over SSH the launcher writes once a second. This much silence is a link that has dropped.
_SSH_SILENCE_S = 12.0
# Beyond its patience, a process that was told to end gets this long to do so.
_END_GRACE_S = 1.0


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `slotbid ue --help`")

    def flags(self) -> dict[str, environment.Kind]:
        return {
            each.option_strings[-1]: (
                "switch" if each.nargs == 0 else "list" if each.default == [] else "value"
            )
            for each in self._actions
            if each.dest != "help" and each.help != argparse.SUPPRESS
        }


def _within(kind: Callable[[str], float], low: float, high: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low <= kind(text) <= high:
            raise argparse.ArgumentTypeError(f"give a number from {low} to {high}")
        return kind(text)

    return number


def _parser() -> _Parser:
    parser = _Parser(
        prog="slotbid ue",
        description="Run UEs. They get their scenario from the base station, and log each event "
        "on standard error. Ctrl-C or SIGTERM makes them leave an open cell.",
        epilog=environment.HELP.format(example="SLOTBID_CONNECT or SLOTBID_STAY"),
        allow_abbrev=False,
    )
    add, seconds = parser.add_argument, _within(float, 1, 86_400)
    add("--connect", default="tcp://127.0.0.1:5555", metavar="ADDRESS",
        help="the base station (default %(default)s)")  # fmt: skip
    add("--count", type=_within(int, 1, MAX_UES), metavar="K",
        help="UEs to host (default: one for each process)")  # fmt: skip
    add("--id", type=_within(int, 0, MAX_UES - 1), metavar="I",
        help="the first UE's id (default: the next free one)")  # fmt: skip
    add("--processes", type=_within(int, 1, MAX_UES), default=1, metavar="P",
        help="share the UEs among this many processes (default 1)")  # fmt: skip
    add("--keys", type=Path, metavar="FILE", help="a client key file from `slotbid keygen`")
    add("--plugin", action="append", default=[], metavar="FILE.py:CLASS",
        help="load a learner that the scenario names")  # fmt: skip
    add("--wait", type=seconds, default=60.0, metavar="S",
        help="seconds to wait for a base station at first (default 60)")  # fmt: skip
    add("--patience", type=seconds, default=10.0, metavar="S",
        help="seconds of silence, once attached, before exiting (default 10)")  # fmt: skip
    add("--stay", action="store_true", help="never give up, and join one run after another")
    add("--tun", action="append", default=[], metavar="NAME",
        help="be a live UE, whose packets come from this TUN device")  # fmt: skip
    add("--tun-fd", action="append", default=[], help=argparse.SUPPRESS)
    add("--launched", choices=("local", "ssh", "by hand"), help=argparse.SUPPRESS)
    return parser


def main(arguments: Sequence[str]) -> None:
    parser, found = _parser(), {}
    # A launcher gives every option itself. The variables are for daemons that the user starts.
    if "--launched" not in arguments:
        found = environment.words_by_variable(parser.flags(), arguments, parser.parse_args)
    options = parser.parse_args([*(w for words in found.values() for w in words), *arguments])
    with environment.naming(found):
        _run(options)


def _run(options: argparse.Namespace) -> None:
    split_address(options.connect)  # one refusal, and not one from each process
    is_by_hand = options.launched in (None, "by hand")
    count = options.count or max(options.processes, len(options.tun))
    if options.tun and options.processes > 1:
        raise InputError("--tun is for one process; leave out --processes")
    own_tuns = [open_device(name) for name in options.tun]
    passed_tuns = {
        int(ue): TunDevice(int(descriptor), int(pid))
        for ue, descriptor, pid in (text.split(":") for text in options.tun_fd)
    }
    if options.processes > count:
        raise InputError(f"--processes is above --count; give at most {count}")
    keys: Credentials | None = read_keys(options.keys) if options.keys else None
    if options.launched:
        # Keys or the secret come on standard input, where no other user can see them.
        keys = msgspec.json.decode(watchdog.read_request(), type=Credentials | None)
        divert_stdout()  # the launcher shows what a user's learner writes
    for spec in options.plugin:
        LEARNERS.offer(load_class(spec))

    def host(ues: range) -> None:
        tuns = own_tuns + [passed_tuns[ue] for ue in sorted(passed_tuns) if ue - options.id in ues]
        failure = serve(
            options.connect,
            keys,
            count=len(ues),
            first_id=None if options.id is None else options.id + ues.start,
            wait_s=options.wait,
            silence_limit_s=options.patience,
            stay=options.stay,
            catch_signals=catching_signals,
            ports=list(map(Tun, tuns)),
        )
        if failure and is_by_hand:  # a launcher gives the cause itself
            raise RunError(f"the run failed: {failure}")

    def logging() -> contextlib.AbstractContextManager[None]:
        return logging_as("ue") if is_by_hand else contextlib.nullcontext()

    def watch_launcher() -> None:
        if options.launched:
            watchdog.start(timeout_s=_SSH_SILENCE_S if options.launched == "ssh" else None)

    if options.processes == 1:
        watch_launcher()
        with logging():
            host(range(count))
        return
    # A fork would copy a plug-in's generators and lose its threads, and is not safe on macOS.
    afresh = bool(options.plugin) or sys.platform != "linux"
    check_limits(options.processes, 0, count, afresh)
    shares = share(count, options.processes)
    names = [
        f"process {number}"
        if options.id is None
        else f"UE {id_ranges(options.id + n for n in ues)}"
        for number, ues in enumerate(shares)
    ]

    def child(number: int) -> int:
        settle_on_core(number, len(shares))
        try:
            with logging():
                host(shares[number])
        except (InputError, RunError) as error:
            say(f"slotbid: {names[number]}: {error}")
            return 2 if isinstance(error, InputError) else 1
        return 0

    if afresh:
        commands = [_command_for(options, ues) for ues in shares]
        pids = spawn_all(commands, msgspec.json.encode(keys))
    else:
        pids = fork_all([partial(child, number) for number in range(len(shares))])
    watch_launcher()
    report = log.error if is_by_hand else lambda text: say(f"slotbid: {text}")
    with logging():
        status = _outlast(dict(zip(pids, names, strict=True)), options.patience, report)
    if status < 0:
        end_by(-status)
    sys.exit(status)


def _outlast(names: dict[int, str], patience_s: float, report: Callable[[str], None]) -> int:
    """Wait for these children, and pass a signal on to them. One that fails leaves the others.

    Gives the worst status, or minus the signal if that has ended them all.
    """
    pids = list(names)

    def pass_on() -> None:
        signal.signal(signal.SIGALRM, lambda *_: end_by(caught[0]))
        signal.setitimer(signal.ITIMER_REAL, patience_s + _END_GRACE_S)
        for pid in names:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGTERM)

    caught = on_signals(pass_on)
    worst, was_in_cell = 0, False
    for number, status in endings(pids):
        name = names.pop(pids[number])
        if caught and status in (130, -caught[0], -signal.SIGTERM):
            continue  # it had no open cell to leave
        if status < 0:
            report(f"{name}: its process was killed by signal {-status}")
        worst, was_in_cell = max(worst, 1 if status < 0 else status), bool(caught)
    signal.setitimer(signal.ITIMER_REAL, 0)
    if not caught or was_in_cell:
        return worst
    return 130 if caught[0] == signal.SIGINT else -caught[0]


def _command_for(options: argparse.Namespace, ues: range) -> list[str]:
    """The command of one process of several. Its keys come on its standard input."""
    words = ["ue", "--connect", options.connect, "--count", str(len(ues))]
    words += [] if options.id is None else ["--id", str(options.id + ues.start)]
    words += [f"--plugin={spec}" for spec in options.plugin]
    if options.stay:
        words.append("--stay")
    words += [f"--tun-fd={text}" for text in options.tun_fd]
    words += ["--wait", str(options.wait), "--patience", str(options.patience)]
    return python_module("deploy", *words, "--launched", "local" if options.launched else "by hand")
