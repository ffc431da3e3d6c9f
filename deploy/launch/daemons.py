"""Runs a cell as real daemons: a base-station process, and UE processes here or on other hosts."""

import asyncio
import contextlib
import itertools
import json
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import msgspec
from msgspec.structs import replace

from deploy.launch.children import Child, Children
from deploy.launch.forks import python_module
from deploy.launch.hosts import Hosts, ue_arguments
from deploy.launch.station_process import DRAIN_S, StationRequest
from deploy.results.dashboard.display import Display
from protocol.errors import InputError, RunError
from protocol.keys import Credentials, Keys, bind_address, local_address, new_secret, split_address
from protocol.summary import Summary
from protocol.transport import new_key_pair
from protocol.tun import TunDevice, ensure_loopback

_POLL_S = 0.1
# Beyond the time that it gives silent UEs, a base station gets this long to stop.
_STOP_GRACE_S = 10.0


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
) -> Summary:
    """Setting `stop` ends the run in good order."""
    ensure_loopback()
    addresses = await _unless(stop, layout.hosts.probe()) if layout.hosts else []
    server, client = _credentials(layout)
    local = all(address in ("127.0.0.1", "localhost") for address in addresses)
    bind = layout.bind or ("tcp://127.0.0.1:*" if local else "tcp://*:*")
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
        for name, command in _ue_commands(request, layout, address, addresses):
            keys = msgspec.json.encode(client)
            tuns = [device.descriptor for device in layout.ue_tuns.values()]
            ue_hosts.members.append(await children.start(name, command, keys, descriptors=tuns))

        supervisor = asyncio.create_task(ue_hosts.supervise(request, station))
        try:
            while "summary" not in (answer := await _answer(station)):
                if "warning" in answer:
                    display.say(answer["warning"])
                else:
                    ue_hosts.running = True
                    display.running()
        finally:
            supervisor.cancel()
            ue_hosts.run_ended = True
        summary = Summary.from_dict(answer["summary"])
        await children.wait(2.0 if summary.complete else 0.5)
    if ue_hosts.failure:
        raise RunError(ue_hosts.failure)
    return summary


def _ue_commands(
    request: StationRequest, layout: Layout, address: str, host_addresses: list[str]
) -> Iterator[tuple[str, list[str]]]:
    extra = [word for spec in request.plugins for word in ("--plugin", spec)]
    ues = request.job.scenario.ues
    if layout.hosts and layout.processes:
        port = split_address(address)[1]
        yield from layout.hosts.commands(host_addresses, port, ues, layout.processes, extra)
    elif layout.processes:
        arguments = ue_arguments(local_address(address), range(ues), layout.processes)
        arguments += [*extra, "--wait", str(request.job.join_timeout_s), "--launched", "local"]
        arguments += [f"--tun-fd={ue}:{fd}:{pid}" for ue, (fd, pid) in layout.ue_tuns.items()]
        yield "this host", python_module("deploy", *arguments)


class _UeHosts:
    """The children that run UEs. Before the first slot a failure of theirs ends the run. After
    it, the failure is only told: the cell goes on without them."""

    def __init__(self, display: Display, stop: threading.Event) -> None:
        self._display, self._stop = display, stop
        self.members: list[Child] = []
        self.running = self.run_ended = False
        self.failure: str | None = None

    def hear(self, name: str, line: str) -> None:
        text = f"{name}: {line.removeprefix('slotbid: ')}"
        if not line.startswith("slotbid: "):
            self._display.relay(text)
        elif not (self.run_ended or self._stop.is_set()):
            self._fail(text)

    def _fail(self, text: str) -> None:
        if self.running:
            self._display.say(text)
        else:
            self.failure = self.failure or text

    async def supervise(self, request: StationRequest, station: Child) -> None:
        """Tell the children that the launcher is alive, and stop the base station in time."""
        for tick in itertools.count():
            await asyncio.sleep(_POLL_S)
            for child in list(self.members):
                if child.ended.done():
                    self.members.remove(child)
                    # With status 1 or 2 it has given its own reason.
                    if child.ended.result() not in ((0, 1, 2) if self.running else (0,)):
                        self._fail(child.exit_message())
                elif tick % 10 == 0:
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
