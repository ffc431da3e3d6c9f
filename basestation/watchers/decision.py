"""One UE's part in a slot of a paused cell: why it bid as it did, and who won."""

from basestation.station import Station
from basestation.watchers.auction import wins_of
from protocol.learning import Explanation, Reasons, price_terms
from protocol.snapshot import UeSlot
from protocol.text import plain


def slot_of(station: Station, ue: int) -> UeSlot | None:
    """The latest slot that is explained. After a step, the UE's answer takes a round trip."""
    cell, detail = station.cell, station.details.latest.get(ue)
    if cell.settings.scheme.has_reports:
        slot, explanation = cell.view.slot, _of_base_station(station, ue)
    elif detail and detail.explanation:
        slot, explanation = detail.slot, detail.explanation
    else:
        return None
    decision = next((each for each in cell.decisions if each.slot == slot), None)
    if not decision or slot < max(station.presence.latest_move_slots[ue], 0):
        return None
    if explanation.state != decision.states[ue]:
        return None
    return UeSlot(
        slot=slot,
        explanation=explanation,
        counted_bid=cell.radio.rates[decision.bids[ue]],
        wins=wins_of(cell, decision),
    )


def _of_base_station(station: Station, ue: int) -> Explanation:
    """Under a scheme with reports, the base station bids for the UE from what it has been told."""
    radio, view = station.cell.radio, station.cell.view
    state, queue = view.states.item(ue), station.signalling.known_queue(ue)
    rates = radio.feasible_rates(state, queue)[: view.peak_bids.item(ue) + 1]
    reasons = Reasons(terms={})
    if station.cell.settings.scheme.has_prices:
        price_w = view.prices_w.item(ue)
        reasons = Reasons(
            terms=price_terms(radio, state, rates, price_w),
            remark=f"Its last reported price is w = {plain(price_w)} W." if price_w else "",
        )
    bid = radio.rates[view.bids.item(ue)]
    return Explanation(
        state=state, arrived=None, queue=queue, rates=rates, bid=bid, reasons=reasons
    )
