"""The latest slots, with each UE's state and bid and the winners."""

import numpy as np

from basestation.cell import Cell, Decision
from basestation.peers.inspection import Polled
from basestation.station import Station
from protocol.arrays import Floats, Ints
from protocol.query import Page
from protocol.snapshot import Auction, AuctionSlot, Win


def latest_auctions(station: Station, page: Page, now: float) -> Auction:
    """If the page cannot hold every UE, the latest slot's winners and highest bids come first."""
    cell, polled = station.cell, station.polls.latest(now)
    decisions = _up_to_poll(cell, polled) or list(cell.decisions)
    ids, latest = np.flatnonzero(station.presence.is_present), decisions[-1]
    if len(ids) > page.count:
        rank = np.frombuffer(latest.bids, np.uint8).astype(int)
        rank[[each.ue for each in latest.transmissions]] += len(cell.radio.rates)
        ids = ids[np.argsort(-rank[ids], kind="stable")][page.of(len(ids))]
    is_polled = polled is not None and polled.slot == latest.slot
    queues, multipliers = _bid_inputs(station, polled if is_polled else None, ids)
    return Auction(
        ues=tuple(ids.tolist()),
        lost=tuple(ids[~station.registry.are_attached[ids]].tolist()),
        queues=tuple(queues.tolist()),
        multipliers=tuple(multipliers.tolist()),
        slots=tuple(_slot(cell, each, ids) for each in decisions if each.slot >= 0),
    )


def _bid_inputs(station: Station, polled: Polled | None, ids: Ints) -> tuple[Floats, Floats]:
    """The queues and the multipliers of an `Auction`."""
    scheme, unknown = station.cell.settings.scheme, np.full(len(ids), np.nan)
    if not scheme.has_reports:
        return (polled.queues[ids], polled.multipliers[ids]) if polled else (unknown, unknown)
    queues = np.array([station.signalling.known_queue(ue) for ue in ids.tolist()], float)
    if not scheme.has_prices:
        return queues, unknown
    prices_w = station.cell.view.prices_w[ids]
    return queues, np.where(prices_w > 0, prices_w, unknown)  # 0 until a UE's first report


def _up_to_poll(cell: Cell, polled: Polled | None) -> list[Decision]:
    """The auction ends with the slot whose queues are known, if that has been decided."""
    if polled:
        for decisions in (polled.decisions, cell.decisions):
            if any(each.slot == polled.slot for each in decisions):
                return [each for each in decisions if each.slot <= polled.slot]
    return []


def _slot(cell: Cell, decision: Decision, ids: Ints) -> AuctionSlot:
    bids, rates = np.frombuffer(decision.bids, np.uint8), np.array(cell.radio.rates, np.uint8)
    highest_bid = bids.max()
    return AuctionSlot(
        slot=decision.slot,
        states=np.frombuffer(decision.states, np.uint8)[ids].tobytes(),
        bids=rates[bids[ids]].tobytes(),
        bidders=int(np.count_nonzero(bids)),
        highest_bid=cell.radio.rates[highest_bid],
        highest_bidders=int(np.count_nonzero(bids == highest_bid)),
        wins=wins_of(cell, decision),
    )


def wins_of(cell: Cell, decision: Decision) -> tuple[Win, ...]:
    return tuple(
        Win(
            ue=each.ue,
            state=each.state,
            bid=cell.radio.rates[decision.bids[each.ue]],
            rate=cell.radio.rates[each.granted],
            power_w=float(cell.power.total_w(each.ue, each.state, each.granted)),
            failed=each.failed,
        )
        for each in decision.transmissions
    )
