"""The interface through which the link drives every signalling scheme."""

from abc import ABC, abstractmethod
from typing import Any

from protocol.codec import ArrayDecoder
from protocol.messages import Stop, Welcome
from ue.device import Device


class Signalling(ABC):
    """For each new message it is told `take_grants` and then `answer`."""

    decode: ArrayDecoder

    def __init__(self, welcome: Welcome, device: Device) -> None:
        self._welcome, self._device = welcome, device

    @abstractmethod
    def take_grants(self, message: Any) -> None:
        """Play what happened before the message's slot. A PeerError changes nothing."""

    @abstractmethod
    def answer(self, slot: int) -> bytes:
        """Take in the arrivals of that slot, and tell the base station what the UEs want."""

    @abstractmethod
    def answer_again(self, slot: int) -> bytes:
        """An earlier answer, which a broken connection may have lost. Or else a PeerError."""

    @abstractmethod
    def resume(self, welcome: Welcome) -> None:
        """The process is attached, for the first time or once more."""

    @abstractmethod
    def finish(self, stop: Stop) -> list[bytes]:
        """Apply the last grants of the run. Gives the answer to them, if they need one."""
