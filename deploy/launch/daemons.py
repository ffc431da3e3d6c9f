"""Runs a cell as real daemons: a base-station process, and UE processes here or on other hosts."""

import asyncio
import contextlib
import itertools
import json
import re
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import msgspec
from msgspec.structs import replace

from deploy.launch.children import Child, Children
from deploy.launch.forks import python_module
from deploy.launch.hosts import Hosts, ue_arguments
from deploy.launch.ssh import DROPPED, log_in, login_failure
from deploy.launch.station_process import DRAIN_S, StationRequest
from deploy.results.dashboard.display import Display
from deploy.results.diagnosis.result import Result
from protocol.errors import InputError, RunError
from protocol.keys import Credentials, Keys, bind_address, join_address, local_address, new_secret
from protocol.notes import Note
from protocol.summary import Summary
from protocol.transport import new_key_pair
from protocol.tun import TunDevice, ensure_loopback

_POLL_S = 0.1
# Beyond the time that it gives silent UEs, a base station gets this long to stop.
_STOP_GRACE_S = 10.0
# A UE's message may advise options of `slotbid ue`, which the launcher's user cannot give.
_ADVICE_FOR_UE_COMMAND = re.compile(r"; [^;]*--(wait|stay|patience|connect|id|count|tun)\b.*")
_UNREACHED = (
    "give --advertise an address at which that host reaches this one. Any --bind must cover that "
    "address, as tcp://*:PORT does, and any firewall must admit the port"
)


@dataclass(frozen=True)
class Layout:
    """With no `processes`, the UEs are left for the user to start."""

    processes: int | None
    hosts: Hosts | None = None
    bind: str | None = None
    keys: Keys | None = None
    insecure: bool = False
    # The network side's device, and each live UE's by its id.
    tun: TunDevice | None = None
    ue_tuns: Mapping[int, TunDevice] = field(default_factory=dict)


def _credentials(layout: Layout) -> tuple[Credentials | None, Credentials | None]:
    """The base station's, and a client's that last for this run alone."""
    if layout.keys is None and layout.insecure:
        return None, None
    if layout.keys is None and not layout.hosts:
        return (secret := new_secret()), secret
    public, secret = new_key_pair()
    if layout.keys:
        server = replace(layout.keys, peers=(*layout.keys.peers, public))
    else:
        server_public, server_secret = new_key_pair()
        server = Keys(public=server_public, secret=server_secret, peers=(public,))
    return server, Keys(public=public, secret=secret, peers=(server.public,))


async def run_daemons(
    request: StationRequest, layout: Layout, display: Display, stop: threading.Event
) -> Result:
    """Setting `stop` ends the run in good order."""
    ensure_loopback()
    addresses = await _unless(stop, layout.hosts.probe()) if layout.hosts else []
    server, client = _credentials(layout)
    bind = layout.bind or _default_bind(addresses)
    bind = bind_address(bind, protected=isinstance(server, Keys) or layout.insecure)
    ue_hosts = _UeHosts(display, stop)
    # A user who has key files presents those.
    listed = None if layout.keys else client
    request = replace(request, bind=bind, credentials=server, listed_credentials=listed)
    async with Children(ue_hosts.hear) as children:
        encoded = msgspec.msgpack.encode(request)
        command = python_module("deploy.launch.station_process")
        tun = [] if layout.tun is None else [layout.tun.descriptor]
        station = await children.start("the base station", command, encoded, True, tun)
        address = (await _unless(stop, _answer(station)))["address"]
        display.say(f"The base station listens at {address}", is_routine=True)
        display.listening(local_address(address), client)
        keys = msgspec.json.encode(client)
        if layout.hosts and layout.processes:
            ues, extra = request.job.scenario.ues, _plugin_arguments(request)
            commands = list(layout.hosts.commands(addresses, address, ues, layout.processes, extra))
            starting = ue_hosts.start_remote(children, commands, keys, layout.hosts.ssh_config)
        else:
            starting = ue_hosts.start_local(children, request, layout, address, keys)
        # The first hosts must hear from the launcher while it still logs in to the others.
        start = asyncio.create_task(starting)
        tasks = [start, asyncio.create_task(ue_hosts.supervise(request, station, children, start))]
        try:
            while "summary" not in (answer := await _answer(station)):
                if "warning" in answer:
                    display.say(answer["warning"])
                else:
                    ue_hosts.running = True
                    display.running()
        finally:
            ue_hosts.run_ended = True
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
        summary = Summary.from_dict(answer["summary"])
        await children.wait(2.0 if summary.complete else 0.5)
    if ue_hosts.failure:
        raise RunError(ue_hosts.failure)
    return Result(summary, msgspec.convert(answer["notes"], tuple[Note, ...]))


def _default_bind(addresses: list[str]) -> str:
    """Loopback, if every host reaches this one at the same address there."""
    ip, *others = {each.replace("localhost", "127.0.0.1") for each in addresses or ["localhost"]}
    is_local = not others and re.fullmatch(r"127(\.\d+){3}|::1", ip)
    return join_address(ip if is_local else "*", "*")


def _plugin_arguments(request: StationRequest) -> list[str]:
    return [word for spec in request.plugins for word in ("--plugin", spec)]


class _UeHosts:
    """The children that run UEs. Before the first slot a failure of theirs ends the run. After
    it, the failure is only told: the cell goes on without them."""

    def __init__(self, display: Display, stop: threading.Event) -> None:
        self._display, self._stop = display, stop
        self._members: list[Child] = []
        self._remedy_for_no_answer = "raise --join-timeout"
        self.running = self.run_ended = False
        self.failure: str | None = None

    async def start_local(
        self, children: Children, request: StationRequest, layout: Layout, address: str, keys: bytes
    ) -> None:
        if not layout.processes:
            return
        ues, wait_s = range(request.job.scenario.ues), request.job.join_timeout_s
        arguments = ue_arguments(local_address(address), ues, layout.processes)
        arguments += [*_plugin_arguments(request), "--wait", str(wait_s), "--launched", "local"]
        arguments += [f"--tun-fd={ue}:{fd}:{pid}" for ue, (fd, pid) in layout.ue_tuns.items()]
        command = python_module("deploy", *arguments)
        tuns = [device.descriptor for device in layout.ue_tuns.values()]
        self._members = [await children.start("this host", command, keys, descriptors=tuns)]

    async def start_remote(
        self, children: Children, commands: list[tuple[str, str]], keys: bytes, config: str | None
    ) -> None:
        self._remedy_for_no_answer = _UNREACHED
        for child, source in await log_in(children, commands, keys, config):
            if source is None:
                self._fail(login_failure(child))
            else:
                self._members.append(child)

    def hear(self, name: str, line: str) -> None:
        text = f"{name}: {line.removeprefix('slotbid: ')}"
        if line.startswith("slotbid: "):
            if not (self.run_ended or self._stop.is_set()):
                self._fail(text)
        elif self._members or not DROPPED.match(line):  # a dropped login is tried again
            self._display.relay(text)

    def _fail(self, text: str) -> None:
        if advice := _ADVICE_FOR_UE_COMMAND.search(text):
            remedy = f"; {self._remedy_for_no_answer}" if "--wait" in advice[0] else ""
            text = text[: advice.start()] + remedy
        if self.running:
            self._display.say(text)
        else:
            self.failure = self.failure or text

    async def supervise(
        self, request: StationRequest, station: Child, children: Children, start: asyncio.Task[None]
    ) -> None:
        """Tell the children that the launcher is alive, and stop the base station in time."""
        for tick in itertools.count():
            await asyncio.sleep(_POLL_S)
            if start.done() and (error := start.exception()):
                self._fail(f"cannot start the UEs: {error}")
            for child in list(self._members):
                if child.ended.done():
                    self._members.remove(child)
                    # With status 1 or 2 it has given its own reason.
                    if child.ended.result() not in ((0, 1, 2) if self.running else (0,)):
                        self._fail(child.exit_message())
            for child in children.all if tick % 10 == 0 else ():
                if child is not station:
                    child.tell(b".")
            if self._stop.is_set() or self.failure:
                break
        station.tell(b"stop")
        slot_s = request.job.wall_slot_ms / 1e3
        await asyncio.sleep(2 * request.job.lost_after_s + slot_s + DRAIN_S + _STOP_GRACE_S)
        with contextlib.suppress(ProcessLookupError):
            station.process.kill()


async def _answer(station: Child) -> dict[str, Any]:
    if not (line := await station.answer()):
        await station.ended
        raise RunError(f"{station.exit_message()}; the record holds the run up to its last flush")
    answer: dict[str, Any] = json.loads(line)
    if "error" in answer:
        raise (InputError if answer["bad_input"] else RunError)(answer["error"])
    return answer


async def _unless(stop: threading.Event, work: Any) -> Any:
    """Await some part of the start-up, which a stop simply abandons."""
    task = asyncio.ensure_future(work)
    while not (await asyncio.wait([task], timeout=_POLL_S))[0]:
        if stop.is_set():
            task.cancel()
            await asyncio.wait([task])
            raise RunError("stopped before the run began")
    return task.result()
