"""The latest slots, with each UE's state and bid and the winners."""

import numpy as np

from basestation.station import Station
from protocol.query import Page
from protocol.snapshot import Auction, AuctionSlot, Win


def latest_auctions(station: Station, page: Page) -> Auction:
    """If the page cannot hold every UE, the latest slot's winners and highest bids come first."""
    radio, decisions = station.cell.radio, station.cell.decisions
    ids = np.flatnonzero(station.presence.is_present)
    if len(ids) > page.count:
        latest = station.cell.decisions[-1]
        rank = np.frombuffer(latest.bids, np.uint8).astype(int)
        rank[[each.ue for each in latest.transmissions]] += len(radio.rates)
        ids = ids[np.argsort(-rank[ids], kind="stable")][page.of(len(ids))]
    rates = np.array(radio.rates, np.uint8)
    slots = []
    for decision in (each for each in decisions if each.slot >= 0):
        bids = np.frombuffer(decision.bids, np.uint8)
        highest_bid = bids.max()
        wins = tuple(
            Win(
                ue=each.ue,
                state=each.state,
                bid=radio.rates[decision.bids[each.ue]],
                rate=radio.rates[each.granted],
                power_w=float(station.cell.power.total_w(each.ue, each.state, each.granted)),
                failed=each.failed,
            )
            for each in decision.transmissions
        )
        auction_slot = AuctionSlot(
            slot=decision.slot,
            states=np.frombuffer(decision.states, np.uint8)[ids].tobytes(),
            bids=rates[bids[ids]].tobytes(),
            bidders=int(np.count_nonzero(bids)),
            highest_bid=radio.rates[highest_bid],
            highest_bidders=int(np.count_nonzero(bids == highest_bid)),
            wins=wins,
        )
        slots.append(auction_slot)
    lost = ids[~station.registry.are_attached[ids]]
    return Auction(ues=tuple(ids.tolist()), lost=tuple(lost.tolist()), slots=tuple(slots))
