"""Accounts for the packets of real programs that were neither delivered nor dropped at a buffer."""

from collections.abc import Iterator

from protocol.notes import Note
from protocol.summary import LiveTraffic
from protocol.text import id_ranges


def explain_live_losses(live: LiveTraffic) -> Iterator[Note]:
    if queued := {each.id: n for each in live.ues if (n := each.packets_queued)}:
        yield Note(
            f"Live UE {id_ranges(queued)} still had {sum(queued.values()):,} packets queued at the "
            "end, which were not delivered. To deliver them, let the command wait before it ends."
        )
    if lost := {each.id: n for each in live.ues if (n := each.packets_lost_in_device)}:
        yield Note(
            f"Live UE {id_ranges(lost)} lost {sum(lost.values()):,} packets in its TUN device, "
            "whose queue was full or was not yet read at the end. No other figure includes them."
        )
    if live.packets_lost_on_way_back:
        yield Note(
            f"{live.packets_lost_on_way_back:,} packets from the network side reached no UE: its "
            "TUN device's queue was full or was not yet read at the end, or their UE was away."
        )
