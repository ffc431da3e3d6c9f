"""Logs in to many hosts with OpenSSH, with no prompt and no wait without end at any hop."""

import asyncio
import contextlib
import os
import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from deploy.launch.children import Child, Children
from protocol.text import printable

SSH_FAILED = 255
# What ssh says when a server hangs up before the login, as a busy one does.
DROPPED = re.compile(r"\w+_exchange_identification: |Connection (closed|reset) by ")
# By default sshd drops logins past ten at once (MaxStartups), and all may share one jump host.
# Logins that are dropped nonetheless get another round, with fewer at once.
_LOGINS_AT_ONCE = (8, 2, 1)
_LOGIN_S, _PAUSE_S = 30.0, 0.5
_OPTIONS = (
    "-oIgnoreUnknown=*",  # an older client lacks some of these
    "-oBatchMode=yes",  # a prompt would wait for ever
    "-oConnectTimeout=10",
    "-oServerAliveInterval=3",
    "-oServerAliveCountMax=4",
    # These undo whatever in the user's config would replace the command, take its input, hold
    # its pipes open after it, or end it early.
    "-oRemoteCommand=none",
    "-oSessionType=default",
    "-oStdinNull=no",
    "-oForkAfterAuthentication=no",
    "-oPermitLocalCommand=no",
    "-oControlMaster=no",
    "-oControlPersist=no",
    "-oExitOnForwardFailure=no",
    "-oChannelTimeout=none",
    "-oLogLevel=ERROR",
)


class Login(NamedTuple):
    child: Child
    # The address that the host sees the login come from. Empty if it does not tell, and None if
    # the login failed. The child has then ended.
    source: str | None


async def log_in(
    children: Children, commands: Sequence[tuple[str, str]], request: bytes, config: str | None
) -> list[Login]:
    """Start each command on its host, with `request` as its input."""
    ssh = ["ssh", "-T", *(["-F", config] if config else []), *_OPTIONS, "--"]
    logins: dict[int, Login] = {}

    async def attempt(number: int, turns: asyncio.Semaphore) -> None:
        host, command = commands[number]
        words = [*ssh, host, f'echo "slotbid from $SSH_CONNECTION"; {command}']
        async with turns:
            child = await children.start(
                host, words, request, answers=True, environment=environment, has_terminal=False
            )
            logins[number] = Login(child, await _source_of(child))
            if logins[number].source is None:
                await children.end(child, grace_s=_PAUSE_S)

    waiting = list(range(len(commands)))
    with _environment_for_hops() as environment:
        for at_once in _LOGINS_AT_ONCE:
            await asyncio.sleep(_PAUSE_S if logins and waiting else 0)
            turns = asyncio.Semaphore(at_once)
            await asyncio.gather(*(attempt(number, turns) for number in waiting))
            waiting = [number for number in waiting if _was_dropped(logins[number])]
    return [logins[number] for number in range(len(commands))]


async def _source_of(child: Child) -> str | None:
    try:
        async with asyncio.timeout(_LOGIN_S):
            while line := await child.answer():
                if found := re.search(rb"slotbid from ([\w.:%-]*)", line):
                    return found[1].decode()
    except TimeoutError:
        child.last_lines.append(f"no login in {_LOGIN_S:g} s")
    return None


def _was_dropped(login: Login) -> bool:
    lines = login.child.last_lines
    return login.source is None and bool(lines) and all(map(DROPPED.match, lines))


def login_failure(child: Child) -> str:
    return (
        f"{child.name}: {complaint_of(child)}; make `ssh {child.name} true` work without a prompt"
    )


def complaint_of(child: Child) -> str:
    """When a hop fails, it says why, and the `ssh` that it served says only that it was dropped."""
    causes = [line for line in child.last_lines if not DROPPED.match(line)] or child.last_lines
    return printable(causes[-1][:300].rstrip(".")) if causes else "no message"


@contextlib.contextmanager
def _environment_for_hops() -> Iterator[dict[str, str]]:
    """ProxyJump and ProxyCommand run `ssh` anew, without the options of the first.

    So an `ssh` that adds them comes first on the PATH. It runs the real one under the bare name,
    which is the name by which that one runs its own hop.
    """
    run = "import os, sys; os.execv(sys.argv[1], ['ssh', *sys.argv[2:]])"
    command = [sys.executable, "-ISc", run, shutil.which("ssh") or "ssh", *_OPTIONS]
    with tempfile.TemporaryDirectory(prefix="slotbid-ssh-") as folder:
        wrapper = Path(folder, "ssh")
        wrapper.write_bytes(os.fsencode(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n'))
        wrapper.chmod(0o700)
        yield {
            "PATH": os.pathsep.join([folder, *os.get_exec_path()]),
            "SSH_ASKPASS_REQUIRE": "never",
        }
