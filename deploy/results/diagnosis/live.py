"""Accounts for the packets of real programs that were neither delivered nor dropped at a buffer."""

from collections.abc import Iterator

from deploy.scenario.notes import Note
from protocol.summary import LiveTraffic
from protocol.text import id_ranges


class LeftQueued(Note, frozen=True):
    ues: tuple[int, ...]
    packets: int

    def sentence(self) -> str:
        return (
            f"Live UE {id_ranges(self.ues)} still had {self.packets:,} packets queued at the end, "
            "which were not delivered. To deliver them, let the command wait before it ends."
        )


class LostInDevice(Note, frozen=True):
    ues: tuple[int, ...]
    packets: int

    def sentence(self) -> str:
        return (
            f"Live UE {id_ranges(self.ues)} lost {self.packets:,} packets in its TUN device, whose "
            "queue was full or was not yet read at the end. No other figure includes them."
        )


class LostOnWayBack(Note, frozen=True):
    packets: int

    def sentence(self) -> str:
        return (
            f"{self.packets:,} packets from the network side reached no UE: its TUN device's queue "
            "was full or was not yet read at the end, or their UE was away."
        )


LiveNote = LeftQueued | LostInDevice | LostOnWayBack


def explain_live_losses(live: LiveTraffic) -> Iterator[LiveNote]:
    if queued := {each.id: n for each in live.ues if (n := each.packets_queued)}:
        yield LeftQueued(tuple(queued), sum(queued.values()))
    if lost := {each.id: n for each in live.ues if (n := each.packets_lost_in_device)}:
        yield LostInDevice(tuple(lost), sum(lost.values()))
    if live.packets_lost_on_way_back:
        yield LostOnWayBack(live.packets_lost_on_way_back)
