"""What a watcher asks for. Its limits bound the size of a snapshot, whatever the cell's size."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from protocol.figures import Place, shown_in
from protocol.messages import PROTOCOL_VERSION, Control
from protocol.ue_settings import UeId

MAX_ROWS, MAX_CHARTED_GROUPS, MAX_FILTER_LENGTH = 256, 6, 100

# `status` puts the UEs that are furthest from their targets first.
_OWN_KEYS = ("id", "status", "delay", "power", "queue", "multiplier", "credit", "share", "loss")
_FIGURE_KEYS = (figure.label for figure in shown_in(Place.DASHBOARD))
SORT_KEYS = tuple(dict.fromkeys([*_OWN_KEYS, "state", "bid", *_FIGURE_KEYS]))


class Page(Struct, frozen=True, array_like=True):
    """Some neighbouring rows of a table. Past its end, the last rows are given."""

    first: UeId = 0
    count: Annotated[int, Meta(ge=0, le=MAX_ROWS)] = 0

    def of(self, rows: int) -> range:
        first = max(min(self.first, rows - self.count), 0)
        return range(first, min(first + self.count, rows))


class Query(Struct, frozen=True, kw_only=True):
    """A part that is not asked for is left empty."""

    groups: Page = Page()
    ues: Page = Page()
    sort: Annotated[str, Meta(max_length=MAX_FILTER_LENGTH)] = "id"
    is_reversed: bool = False
    # Words, all of which must fit a UE: an id, a range of ids, a status, or part of a group's name.
    filter: Annotated[str, Meta(max_length=MAX_FILTER_LENGTH)] = ""
    with_histories: bool = False
    opened_ue: UeId | None = None
    auction: Page = Page()
    processes: Page = Page()
    # The timeline spans the whole run, or only its latest samples.
    timeline: Literal["run", "latest"] | None = None
    first_charted_group: UeId = 0


class Watch(Control, frozen=True, kw_only=True):
    version: int = PROTOCOL_VERSION
    query: Query = Query()
    is_urgent: bool = False  # a user has pressed a key, and is waiting
