"""Starts UE processes on other hosts through the system's OpenSSH client."""

import asyncio
import re
import shlex
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from deploy.launch.children import Child, Children
from deploy.launch.forks import share
from deploy.launch.limits import allow_files
from deploy.launch.ssh import SSH_FAILED, complaint_of, log_in, login_failure
from deploy.launch.version import version_line
from protocol.errors import InputError
from protocol.keys import HOST_NAME, IPV6_ADDRESS, join_address, split_address
from protocol.text import printable

_PROBE_S = 30.0
# The launcher holds three pipes to each `ssh`, and a handle on its process.
_FILES_PER_HOST = 4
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
        host = rf"{HOST_NAME}|{IPV6_ADDRESS}|\[{IPV6_ADDRESS}\]"
        if self.advertise and not re.fullmatch(host, self.advertise):
            raise InputError(
                f"{self.advertise!r} is not a host's name or address; write --advertise like "
                "desk, 10.0.0.1 or fe80::1%eth0, and give a port with --bind"
            )
        if not shutil.which("ssh"):
            raise InputError("--hosts needs the `ssh` command; install the OpenSSH client")

    async def probe(self) -> list[str]:
        """Check every host, and give the address at which each sees this one, if it tells."""
        count = len(self.names)
        allow_files(_FILES_PER_HOST * count, f"{count} hosts", "name fewer hosts")
        commands = [(host, f"{self.remote_command} --version") for host in self.names]
        async with Children(lambda *_: None) as children:
            logins = await log_in(children, commands, b"", self.ssh_config)
            checks = (self._check(*login) for login in logins)
            found = await asyncio.gather(*checks, return_exceptions=True)
        for result in found:
            if isinstance(result, BaseException) and not isinstance(result, InputError):
                raise result
        if problems := [str(result) for result in found if isinstance(result, InputError)]:
            raise InputError("\n".join(dict.fromkeys(problems)))
        return [str(result) for result in found]

    async def _check(self, child: Child, source: str | None) -> str:
        host, output = child.name, ""
        child.close_input()
        try:
            async with asyncio.timeout(_PROBE_S):
                while line := await child.answer():
                    output += line.decode(errors="replace")
                status = await asyncio.shield(child.ended)
        except TimeoutError:
            raise InputError(f"{host}: no answer in {_PROBE_S:g} s; try `ssh {host}`") from None
        if source is None or status == SSH_FAILED:
            raise InputError(login_failure(child))
        version = re.search(r"^slotbid \S+ \(protocol \d+\)", output, re.MULTILINE)
        if not version:
            raise InputError(
                f"{host}: `{self.remote_command}` did not run ({complaint_of(child)}); install "
                "slotbid there, or give its path with --remote-command"
            )
        if version[0] != version_line():
            raise InputError(
                f"{host} has {printable(version[0])} and this host has {version_line()}; "
                "install the same on both"
            )
        return self.advertise.strip("[]") if self.advertise else source

    def shares(self, ues: int, processes: int) -> Iterator[tuple[str, range, int]]:
        """Each host's name, its UE ids and its number of processes."""
        ids = share(ues, processes)
        for host, own in zip(self.names, share(processes, len(self.names)), strict=True):
            yield host, range(ids[own[0]].start, ids[own[-1]].stop), len(own)

    def commands(
        self, seen_at: Sequence[str], bound: str, ues: int, processes: int, extra: Sequence[str]
    ) -> Iterator[tuple[str, str]]:
        """Each host's name and command. One SSH connection runs all of a host's processes."""
        for seen, (host, ids, own) in zip(seen_at, self.shares(ues, processes), strict=True):
            arguments = ue_arguments(self._address_for(host, seen, bound), ids, own)
            arguments += [*extra, "--wait", _REACH_S, "--launched", "ssh"]
            yield host, f"{self.remote_command} {shlex.join(arguments)}"

    def _address_for(self, host: str, seen: str, bound: str) -> str:
        ip, port = split_address(bound)
        # A zone names an interface of the host that connects, so the one that it sees is right.
        is_same = seen.partition("%")[0] == ip.partition("%")[0]
        if not (self.advertise or is_same or ip in ("0.0.0.0", "::")):
            return bound
        if not seen:
            raise InputError(f"{host} does not tell how it reaches this host; give --advertise")
        return join_address(seen, port)


def ue_arguments(address: str, ids: range, processes: int) -> list[str]:
    which = ["--id", str(ids.start), "--count", str(len(ids))]
    return ["ue", "--connect", address, *which, "--processes", str(processes)]
