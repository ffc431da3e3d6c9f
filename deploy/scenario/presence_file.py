"""The file of joins and leaves that stands beside a record's scenario."""

import re
from collections.abc import Iterable
from pathlib import Path

from basestation.job import Move
from deploy.scenario.textfile import check_size, decode, opened
from protocol.errors import InputError
from protocol.scenario import MAX_SLOTS, Scenario

PRESENCE_FILE = "presence.csv"
PRESENCE_HEADER = b"slot,ue,event\n"
_COLUMNS = ("slot", "ue", "event")
_EVENTS = ("leave", "join")
_MAX_MB = 20
_CELL = re.compile(r"[^,;|\s\"']+")


def presence_rows(moves: Iterable[Move]) -> bytes:
    return "".join(f"{each.slot},{each.ue},{_EVENTS[each.is_join]}\n" for each in moves).encode()


def read_moves(setup: Scenario) -> tuple[Move, ...]:
    """By rising slot. Rows of one slot keep their order."""
    if not setup.presence_file:
        return ()
    with opened(path := Path(setup.presence_file)) as file:
        check_size(file, _MAX_MB * 10**6)
        text, _ = decode(file.read(), path)
    rows = enumerate(map(_CELL.findall, text.lower().split("\n")), 1)
    header = next((cells for _, cells in rows if sorted(cells) == sorted(_COLUMNS)), None)
    if header is None:
        raise InputError(f"{path} has no header; start it with the line {','.join(_COLUMNS)}")
    moves, ues, live_ids = [], setup.ues, set(setup.live_ids)
    for number, cells in rows:
        if not cells:
            continue
        try:
            row = dict(zip(header, cells, strict=True))
            move = Move(int(row["slot"]), int(row["ue"]), bool(_EVENTS.index(row["event"])))
            if not (0 <= move.slot <= MAX_SLOTS and move.ue >= 0):
                raise ValueError
        except ValueError:
            raise InputError(
                f"{path}, line {number}: give a slot, a UE id and join or leave, as in 500,3,leave"
            ) from None
        if move.ue >= ues or move.ue in live_ids:
            cause = "is live" if move.ue in live_ids else f"is not among the cell's {ues}"
            raise InputError(
                f"{path}, line {number}: UE {move.ue} {cause}; change that line, or run without "
                "the file, by --set \"presence_file=''\""
            )
        moves.append(move)
    return tuple(sorted(moves, key=lambda move: move.slot))
