"""Starts UE processes on other hosts through the system's OpenSSH client."""

import asyncio
import re
import shlex
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from subprocess import DEVNULL, PIPE

from deploy.launch.forks import share
from deploy.launch.version import version_line
from deploy.launch.watchdog import die_with_parent
from protocol.errors import InputError
from protocol.keys import join_address
from protocol.text import printable

_PROBE_S = 30.0
_SSH_OPTIONS = (
    "IgnoreUnknown=*",  # an older client lacks some of these
    "BatchMode=yes",  # a prompt would wait for ever
    "ConnectTimeout=10",
    "ServerAliveInterval=3",
    "ServerAliveCountMax=4",
    # These undo whatever in the user's config would replace the command, take its input, hold
    # its pipes open after it, or end it early.
    "RemoteCommand=none",
    "SessionType=default",
    "StdinNull=no",
    "ForkAfterAuthentication=no",
    "PermitLocalCommand=no",
    "ControlMaster=no",
    "ControlPersist=no",
    "ExitOnForwardFailure=no",
    "ChannelTimeout=none",
    "LogLevel=ERROR",
)
_SSH_FAILED = 255
# Seconds in which a remote UE must reach the base station, which is already listening.
_REACH_S = "20"


@dataclass(frozen=True)
class Hosts:
    names: tuple[str, ...]
    remote_command: str = "slotbid"
    advertise: str | None = None
    ssh_config: str | None = None

    def __post_init__(self) -> None:
        for name in self.names:
            if not re.fullmatch(r"\w[\w.@:%-]*|::[\w.:]*", name):
                raise InputError(f"{name!r} is not a host name; write --hosts like a,user@b,c")
        if not shutil.which("ssh"):
            raise InputError("--hosts needs the `ssh` command; install the OpenSSH client")

    def ssh(self, host: str, remote: str) -> list[str]:
        config = ["-F", self.ssh_config] if self.ssh_config else []
        return ["ssh", "-T", *config, *(f"-o{o}" for o in _SSH_OPTIONS), "--", host, remote]

    async def probe(self) -> list[str]:
        """Check every host, and give the address at which each reaches this one."""
        found = await asyncio.gather(*map(self._probe, self.names), return_exceptions=True)
        for result in found:
            if isinstance(result, BaseException) and not isinstance(result, InputError):
                raise result
        if problems := [str(result) for result in found if isinstance(result, InputError)]:
            raise InputError("\n".join(dict.fromkeys(problems)))
        return [str(result) for result in found]

    async def _probe(self, host: str) -> str:
        process = await asyncio.create_subprocess_exec(
            *self.ssh(host, f'echo "from $SSH_CONNECTION"; {self.remote_command} --version'),
            stdin=DEVNULL,
            stdout=PIPE,
            stderr=PIPE,
            preexec_fn=die_with_parent,
        )
        try:
            streams = await asyncio.wait_for(process.communicate(), _PROBE_S)
        except TimeoutError:
            raise InputError(f"{host}: no answer in {_PROBE_S:g} s; try `ssh {host}`") from None
        finally:
            if process.returncode is None:
                process.kill()
                await process.wait()
        output, errors = (stream.decode(errors="replace") for stream in streams)
        complaint = printable(errors.strip().rpartition("\n")[2].strip()[:300].rstrip("."))
        if process.returncode == _SSH_FAILED:
            raise InputError(f"{host}: {complaint}; make `ssh {host} true` work without a prompt")
        version = re.search(r"^slotbid \S+ \(protocol \d+\)", output, re.MULTILINE)
        if not version:
            raise InputError(
                f"{host}: `{self.remote_command}` did not run ({complaint}); install slotbid "
                "there, or give its path with --remote-command"
            )
        if version[0] != version_line():
            raise InputError(
                f"{host} has {printable(version[0])} and this host has {version_line()}; "
                "install the same on both"
            )
        seen = re.search(r"^from ([\w.:%]+) \d+ ", output, re.MULTILINE)
        if address := self.advertise or (seen and seen[1]):
            return address
        raise InputError(f"{host} does not tell how it reaches this host; give --advertise ADDRESS")

    def shares(self, ues: int, processes: int) -> Iterator[tuple[str, range, int]]:
        """Each host's name, its UE ids and its number of processes."""
        ids = share(ues, processes)
        for host, own in zip(self.names, share(processes, len(self.names)), strict=True):
            yield host, range(ids[own[0]].start, ids[own[-1]].stop), len(own)

    def commands(
        self, addresses: Sequence[str], port: str, ues: int, processes: int, extra: Sequence[str]
    ) -> Iterator[tuple[str, list[str]]]:
        """Each host's name and command. One SSH connection runs all of a host's processes."""
        for address, (host, ids, own) in zip(addresses, self.shares(ues, processes), strict=True):
            arguments = ue_arguments(join_address(address, port), ids, own)
            arguments += [*extra, "--wait", _REACH_S, "--launched", "ssh"]
            yield host, self.ssh(host, f"{self.remote_command} {shlex.join(arguments)}")


def ue_arguments(address: str, ids: range, processes: int) -> list[str]:
    which = ["--id", str(ids.start), "--count", str(len(ids))]
    return ["ue", "--connect", address, *which, "--processes", str(processes)]
