"""How `watch` and `set` find their base station."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import click

from deploy.cli.options import FOLDER, Finite, together
from deploy.results.dashboard.feed import Feed
from protocol.errors import RunError
from protocol.keys import Keys, read_keys
from protocol.own_cells import OwnCell, own_cells
from protocol.transport import POLL_S, Dealer, greets

USUAL_ADDRESS = "tcp://127.0.0.1:5555"
# A cell of the user's that is just starting gets this long, before another's is taken.
_START_S = 3.0

connect_options = together(
    click.option(
        "--connect",
        metavar="ADDRESS",
        help=f"The base station. Default: your own running cell, or else {USUAL_ADDRESS}.",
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
    remark: str = ""  # on which cell was found, if the user named none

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
    started = time.monotonic()
    while True:
        waited_s = time.monotonic() - started
        if cells := [cell for cell in own_cells() if greets(cell.address)]:
            cell = choose(cells)
            return Target(
                cell.address, keys, wait_s, f"Found your cell {cell.name} at {cell.address}"
            )
        if waited_s >= min(_START_S, wait_s) and greets(USUAL_ADDRESS):
            remark = f"You run no cell on this host, so this is whatever listens at {USUAL_ADDRESS}"
            return Target(USUAL_ADDRESS, keys, wait_s, remark)
        if waited_s >= wait_s:
            raise RunError(
                f"you run no cell with a socket on this host, and none answered at {USUAL_ADDRESS} "
                f"in {wait_s:g} s; give --connect the address that `slotbid run` or `slotbid bs` "
                "printed"
            )
        time.sleep(POLL_S)
