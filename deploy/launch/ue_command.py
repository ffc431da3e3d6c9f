"""The command lines of UE processes, and a supervisor for several on one host."""

import asyncio
from collections.abc import Callable, Sequence

import msgspec

from deploy.launch.children import Child, Children, python_module, share
from protocol.errors import RunError
from protocol.keys import Keys
from protocol.text import id_ranges


def ue_arguments(address: str, count: int, first_id: int | None, extra: Sequence[str]) -> list[str]:
    seat = [] if first_id is None else ["--id", str(first_id)]
    return ["ue", "--connect", address, "--count", str(count), *seat, *extra]


def key_order(keys: Keys | None) -> bytes:
    """Keys travel on standard input, where no other user can see them."""
    return msgspec.json.encode(keys)


async def start_local_ues(
    children: Children,
    address: str,
    keys: Keys | None,
    count: int,
    first_id: int | None,
    processes: int,
    extra: Sequence[str],
    cancelled: Callable[[], bool] = lambda: False,
) -> None:
    for number, run in enumerate(share(count, processes)):
        if cancelled():
            return
        first = None if first_id is None else first_id + run.start
        name = f"UE process {number}"
        if first is not None:
            name = f"the process of UE {id_ranges(range(first, first + len(run)))}"
        arguments = ue_arguments(address, len(run), first, [*extra, "--launched", "local"])
        await children.start(name, python_module("deploy", *arguments), key_order(keys))


async def supervise(
    address: str,
    keys: Keys | None,
    count: int,
    first_id: int | None,
    processes: int,
    extra: Sequence[str],
) -> None:
    """Run `slotbid ue --processes`. One process that fails leaves the others running."""
    failed: list[Child] = []
    async with Children(failed.append) as children:
        await start_local_ues(children, address, keys, count, first_id, processes, extra)
        await children.wait()
        await asyncio.sleep(0)  # lets the last child's end be noted
    if failed:
        raise RunError(failed[0].obituary())
