"""The latest slots, with each UE's state, queue, multiplier and bid, and the winner."""

from rich.segment import Segment

from deploy.results.dashboard.lines import (
    Column,
    Line,
    measured,
    numbered,
    rule,
    table,
    table_width,
    wrapped,
)
from deploy.results.dashboard.styles import ACCENT, BAD, BOLD, DIM, SELECTED, TITLE
from deploy.results.dashboard.views.base import View, position
from protocol.query import Query
from protocol.schemes import SCHEMES
from protocol.snapshot import Auction, AuctionSlot, Snapshot, Win
from protocol.text import plain

_NO_SLOT = ("No slot has run yet.", "No slot has run yet. Press n to run one.")
_WINNER = TITLE + SELECTED
_STEP_LINES, _BAR_LETTERS, _MULTIPLIER_LETTERS = 3, 7, 8


class AuctionView(View):
    title = "Auction"
    hints = (("↑↓", "scroll"),)

    def query(self, width: int, height: int) -> Query:
        return Query(auction=self._cursor.page(height - _STEP_LINES - 3))

    def press(self, key: str, now: Snapshot) -> bool:
        return self._cursor.scroll(key, now.present)

    def lines(self, now: Snapshot, width: int, height: int) -> list[Line]:
        auction = now.auction
        if not (auction and auction.slots):
            return wrapped(_NO_SLOT[now.is_paused_by_user] if auction else "", width, DIM)
        if not auction.ues:
            return wrapped("No UE is in the cell.", width, DIM)
        latest, *earlier = reversed(auction.slots)
        columns = _latest_columns(now, auction, latest)
        room = width - table_width(columns)
        for slot in earlier:
            column = _earlier_column(auction, slot, latest.slot)
            if (room := room - column.width - 2) < 0:
                break
            columns.append(column)
        note = position(now.query.auction, len(auction.ues), now.present)
        title = f"Slot {latest.slot:,} of Algorithm 2, and state:bid in those before"
        lines = [rule(title, width, note), *_steps(now, latest, width)]
        lines += table(columns, width)
        if height - len(lines) > 3:
            lines += [[], rule("Earlier slots", width)]
            for slot in earlier:
                words = wrapped(f"Slot {slot.slot:,}: {_bids(slot)} {_outcome(slot)}", width)
                if len(lines) + len(words) > height:
                    break
                lines += words
        return lines


def _steps(now: Snapshot, slot: AuctionSlot, width: int) -> list[Line]:
    """Each after its line numbers in Algorithm 2. A long outcome takes the room of the first."""
    states = "The base station tells each UE its channel state."
    if SCHEMES[now.signalling].has_reports:
        states = "The base station bids for each UE, in its state."
    steps = (
        numbered("1-5", states, width)[:1]
        + numbered("6-8", f"It has the bids. {_bids(slot)}", width)[:1]
    )
    return (steps + numbered("9-11", _outcome(slot), width, BOLD))[-_STEP_LINES:]


def _bids(slot: AuctionSlot) -> str:
    if not slot.bidders:
        return "No bid is above 0."
    offers = f"{slot.bidders:,} UEs bid, up to" if slot.bidders > 1 else "One UE bids"
    tie = f" ({slot.highest_bidders:,} tie)" if slot.highest_bidders > 1 else ""
    return f"{offers} {slot.highest_bid}{tie}."


def _outcome(slot: AuctionSlot) -> str:
    if not slot.wins:
        return "The policy grants nothing." if slot.bidders else "The slot is idle."
    if len(slot.wins) > 1:
        rates, power_w = sum(w.rate for w in slot.wins), sum(w.power_w for w in slot.wins)
        failures = sum(win.failed for win in slot.wins)
        words = f"Of those, {len(slot.wins)} win a sub-band, and send {rates} in all at "
        words += f"{plain(power_w)} W"
        return f"{words}; {failures} failed." if failures else f"{words}."
    (win,) = slot.wins
    words = f"UE {win.ue} wins with {win.bid} in state {win.state}, and sends {win.rate} at "
    return f"{words}{plain(win.power_w)} W" + (", which fails." if win.failed else ".")


def _wins(slot: AuctionSlot) -> dict[int, Win]:
    return {win.ue: win for win in slot.wins}


def _latest_columns(now: Snapshot, auction: Auction, slot: AuctionSlot) -> list[Column]:
    wins = _wins(slot)

    def result(ue: int) -> Segment:
        if ue in wins:
            return Segment("fails" if wins[ue].failed else "wins", _WINNER)
        return Segment("lost", BAD) if ue in auction.lost else Segment("")

    def bar(bid: int) -> Segment:
        return Segment("▇" * -(-bid * _BAR_LETTERS // max(now.top_rate, bid, 1)), ACCENT)

    scheme = SCHEMES[now.signalling]
    learnt = [
        Column("known queue" if scheme.has_reports else "queue", [*map(plain, auction.queues)])
    ]
    if scheme.has_prices or not scheme.has_reports:
        cells = [f"{measured(value):>{_MULTIPLIER_LETTERS}}" for value in auction.multipliers]
        learnt.append(Column("price" if scheme.has_prices else "multiplier", cells))
    columns = [
        Column("UE", [Segment(str(ue), TITLE if ue in wins else None) for ue in auction.ues]),
        Column("state", list(map(str, slot.states))),
        Column("dB", [Segment(f"{now.states_db[state]:.1f}", DIM) for state in slot.states]),
        *learnt,
        Column("bid", [Segment(str(bid), BOLD if bid else DIM) for bid in slot.bids]),
        Column(" " * _BAR_LETTERS, list(map(bar, slot.bids)), is_text=True),
        Column("", list(map(result, auction.ues)), is_text=True),
    ]
    *others, last = columns
    return [*(_ending_in("", column) for column in others), _ending_in("winner", last)]


def _ending_in(words: str, column: Column) -> Column:
    """The last row names the winners, whose own rows may be out of sight."""
    return column._replace(cells=[*column.cells, Segment(words, ACCENT)])


def _earlier_column(auction: Auction, slot: AuctionSlot, latest_slot: int) -> Column:
    wins = _wins(slot)
    cells = [
        Segment(f"{state}:{bid}*", _WINNER)
        if ue in wins
        else Segment(f"{state}:{bid} ", None if bid else DIM)
        for ue, state, bid in zip(auction.ues, slot.states, slot.bids, strict=True)
    ]
    winners = f"{len(wins)}×" if len(wins) > 1 else str(next(iter(wins), "-"))
    return _ending_in(f"{winners} ", Column(f"{slot.slot - latest_slot} ", cells))
