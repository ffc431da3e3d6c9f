"""How `watch` and `set` find their base station."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import click

from deploy.cli.options import FOLDER, Finite, together
from deploy.launch.own_cells import OwnCell, own_cells
from deploy.results.dashboard.feed import Feed
from protocol.errors import RunError
from protocol.keys import Keys, read_keys
from protocol.transport import POLL_S, Dealer, greets

USUAL_ADDRESS = "tcp://127.0.0.1:5555"

connect_options = together(
    click.option(
        "--connect",
        metavar="ADDRESS",
        help=f"The base station. Default: {USUAL_ADDRESS}, or else your own running cell.",
    ),
    click.option("--keys", type=FOLDER, metavar="FILE", help="A client key file."),
    click.option(
        "--wait",
        type=Finite(1, 86_400),
        default=10.0,
        show_default=True,
        metavar="S",
        help="Seconds to wait for a first answer.",
    ),
)


class Target(NamedTuple):
    address: str
    keys: Keys | None
    wait_s: float
    found_name: str | None = None  # if it is a cell of the user's at another address

    def feed(self) -> Feed:
        return Feed(Dealer(self.address, self.keys), self.address, self.wait_s)


def find_target(
    address: str | None,
    key_file: Path | None,
    wait_s: float,
    choose: Callable[[list[OwnCell]], OwnCell],
) -> Target:
    """`choose` is given the user's own cells, the latest first, if there are any."""
    keys = read_keys(key_file) if key_file else None
    if address is not None:
        return Target(address, keys, wait_s)
    deadline = time.monotonic() + wait_s
    while time.monotonic() < deadline:
        if greets(USUAL_ADDRESS):
            own = (_keys_of(cell) for cell in own_cells() if cell.address == USUAL_ADDRESS)
            return Target(USUAL_ADDRESS, keys or next(own, None), wait_s)
        if cells := [cell for cell in own_cells() if greets(cell.address)]:
            cell = choose(cells)
            return Target(cell.address, keys or _keys_of(cell), wait_s, cell.name)
        time.sleep(POLL_S)
    raise RunError(
        f"no base station answered at {USUAL_ADDRESS} in {wait_s:g} s, and you run no cell with a "
        "socket on this host; give --connect the address that `slotbid run` or `slotbid bs` printed"
    )


def _keys_of(cell: OwnCell) -> Keys | None:
    return read_keys(Path(cell.key_file)) if cell.key_file else None
