"""The paper's signalling: in every slot a channel state comes down, and a bid goes up."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from protocol import messages as m
from protocol.bits import PresentPacking, packing_for
from protocol.codec import decode_states, encode_array, encode_bids
from protocol.errors import PeerError
from ue.device import Device
from ue.signalling.base import Signalling


class PerSlot(Signalling):
    decode = decode_states

    def __init__(self, welcome: m.Welcome, device: Device) -> None:
        super().__init__(welcome, device)
        self._pack_for(range(device.count))
        self._states = b""
        self.last_answer = m.Bids(-1, b"")
        # After a new connection the base station may ask once more for the bids of that answer.
        self._repeatable_slot: int | None = None

    def _pack_for(self, present: Sequence[int]) -> None:
        count, cell = self._device.count, self._welcome.cell
        self._state_packing = packing_for(count, len(cell.states_db), present)
        self._bid_packing = packing_for(count, len(cell.rates), present)

    def take_grants(self, message: m.States) -> None:
        timetable, slot = self._device.timetable, message.slot
        if slot >= timetable.next_slot and (present := timetable.new_roster(slot)):
            self._pack_for(present)
        self._states = self._state_packing.unpack(message.packed)
        self._device.transmit(message.grant)

    def answer(self, slot: int) -> bytes:
        device, asked = self._device, self._welcome.reports
        packed = self._bid_packing.pack(device.step(slot, self._states))
        queue_fields = tuple(map(device.queue_field, asked)) if asked else ()
        if asked and isinstance(self._bid_packing, PresentPacking):
            queue_fields = tuple(map(self._bid_packing.select, queue_fields))
        self.last_answer = m.Bids(slot, packed, queue_fields)
        return encode_bids(self.last_answer) if asked else encode_array((slot, packed))

    def answer_again(self, slot: int) -> bytes:
        if not slot == self.last_answer.slot == self._repeatable_slot:
            raise PeerError("stale")
        self._repeatable_slot = None
        return encode_bids(self.last_answer)

    def amend_bids(self, bids: Mapping[int, int]) -> bytes:
        """The latest answer, with other bids for some UEs. It must not have been sent yet."""
        amended = bytes(bids.get(ue, bid) for ue, bid in enumerate(self._device.open_bids or b""))
        self._device.open_bids = amended
        self.last_answer = replace(self.last_answer, packed=self._bid_packing.pack(amended))
        return encode_bids(self.last_answer)

    def resume(self, welcome: m.Welcome) -> None:
        self._repeatable_slot = self._device.slot
        self._transmit_if_open(welcome.last_grant)

    def finish(self, stop: m.Stop) -> list[bytes]:
        self._transmit_if_open(stop.last_grant)
        self._device.transmit(None)  # if the last slot is still open, no UE here won it
        return []

    def _transmit_if_open(self, last: m.LastGrant | None) -> None:
        """Apply a grant that is named with its slot, unless a slot message already brought it."""
        device = self._device
        if last and last.slot == device.slot and device.open_bids is not None:
            device.transmit(last.grant)
