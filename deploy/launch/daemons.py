"""Runs a cell as real daemons: a base-station process, and UE processes here or on other hosts."""

import asyncio
import contextlib
import json
import threading
from dataclasses import dataclass
from typing import Any, Protocol

import msgspec
from msgspec.structs import replace

from basestation.summary import Summary
from deploy.launch.children import Child, Children, python_module
from deploy.launch.hosts import Hosts
from deploy.launch.station_process import Order
from deploy.launch.ue_command import start_local_ues
from protocol.errors import InputError, RunError
from protocol.keys import Keys, bind_address, join_address, split_address
from protocol.transport import new_key_pair

_POLL_S = 0.1
# Beyond the time that it gives silent UEs, a base station gets this long to stop.
_STOP_GRACE_S = 10.0


class Audience(Protocol):
    """Whoever follows the run."""

    def listening(self, address: str, keys: Keys | None) -> None: ...

    def say(self, text: str) -> None: ...


@dataclass(frozen=True)
class Layout:
    """With no `processes`, the UEs are left for the user to start."""

    processes: int | None
    hosts: Hosts | None = None
    bind: str | None = None
    keys: Keys | None = None
    insecure: bool = False


def _keys(layout: Layout) -> tuple[Keys | None, Keys | None]:
    """The base station's keys, and a client's that last for this run alone."""
    if layout.keys is None and (layout.insecure or not layout.hosts):
        return None, None
    public, secret = new_key_pair()
    if layout.keys:
        server = replace(layout.keys, peers=(*layout.keys.peers, public))
    else:
        server_public, server_secret = new_key_pair()
        server = Keys(public=server_public, secret=server_secret, peers=(public,))
    return server, Keys(public=public, secret=secret, peers=(server.public,))


def _from_here(address: str) -> str:
    host, port = split_address(address)
    return join_address("127.0.0.1" if host in ("0.0.0.0", "::") else host, port)


async def run_daemons(
    order: Order, layout: Layout, audience: Audience, stop: threading.Event
) -> Summary:
    """Setting `stop` ends the run in good order."""
    addresses = await _unless(stop, layout.hosts.probe()) if layout.hosts else []
    server_keys, client_keys = _keys(layout)
    local = all(address in ("127.0.0.1", "localhost") for address in addresses)
    bind = layout.bind or ("tcp://127.0.0.1:*" if local else "tcp://*:*")
    bind = bind_address(bind, protected=bool(server_keys) or layout.insecure)
    running = False
    early: list[str] = []

    def on_failure(child: Child) -> None:
        if child is station:
            return
        if running:
            audience.say(child.obituary())
        elif not stop.is_set():
            early.append(child.obituary())

    async with Children(on_failure) as children:
        encoded = msgspec.msgpack.encode(replace(order, bind=bind, keys=server_keys))
        command = python_module("deploy.launch.station_process")
        station = await children.start("the base station", command, encoded, answers=True)
        address = (await _unless(stop, _answer(station)))["address"]
        audience.listening(_from_here(address), client_keys)

        extra = [word for spec in order.plugins for word in ("--plugin", spec)]
        ues = order.job.scenario.ues
        if layout.hosts and layout.processes:
            port = split_address(address)[1]
            await layout.hosts.start(
                children, addresses, port, client_keys, ues, layout.processes, extra
            )
        elif layout.processes:
            extra += ["--wait", str(order.job.join_timeout_s)]
            await start_local_ues(
                children, _from_here(address), client_keys, ues, 0, layout.processes, extra,
                stop.is_set,
            )  # fmt: skip

        minder = asyncio.create_task(_mind(order, children, station, stop, early))
        try:
            while "summary" not in (answer := await _answer(station)):
                running = True
        finally:
            minder.cancel()
        summary: Summary = answer["summary"]
        running = False
        failure = early[0] if early else None
        await children.wait(3.0 if summary["complete"] else 0.5)
    if failure:
        raise RunError(failure)
    return summary


async def _mind(
    order: Order, children: Children, station: Child, stop: threading.Event, early: list[str]
) -> None:
    """Keep the lifelines of SSH children alive, and stop the base station when it is time."""
    ticks = 0
    while not (stop.is_set() or early):
        await asyncio.sleep(_POLL_S)
        if (ticks := ticks + 1) % 10 == 0:
            for child in children.all:
                if child.name.startswith("host "):
                    child.tell(b".")
    station.tell(b"stop")
    await asyncio.sleep(2 * order.job.lost_after_s + order.job.scenario.cell.slot_ms / 1e3)
    await asyncio.sleep(_STOP_GRACE_S)
    with contextlib.suppress(ProcessLookupError):
        station.process.kill()


async def _answer(station: Child) -> dict[str, Any]:
    assert station.process.stdout
    line = await station.process.stdout.readline()
    if not line.endswith(b"\n"):
        await station.ended
        raise RunError(f"{station.obituary()}; the record holds the run up to its last flush")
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
