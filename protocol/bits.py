"""Bit packing: values of a few bits each, first value in the top bits, zero padding last."""

from collections.abc import Callable

from protocol.errors import PeerError
from protocol.radio import bits_for


class _Known(dict[bytes, bytes]):
    def __missing__(self, packed: bytes) -> bytes:
        raise PeerError("out_of_range" if len(packed) == 1 else "malformed")


class Packing:
    """Packs and unpacks `count` values below `choices`. Unpacked, each value is one byte.

    The values are read as one big integer, and the gaps between them are closed pairwise: between
    neighbours, then between pairs, then fours. That is log₂(count) steps, and faster than numpy.
    """

    def __init__(self, count: int, choices: int) -> None:
        width = bits_for(choices)
        self._count = count
        self._size = -(-count * width // 8)
        self._padding = -count * width % 8
        self._valid = bytes(range(choices))
        # For each step: the bits that stay in place, and how far the others move.
        self._steps: list[tuple[int, int]] = []
        run = 1
        while run < count:
            lane = ((1 << width * run) - 1).to_bytes(2 * run)
            self._steps.append((int.from_bytes(lane * -(-count // (2 * run))), (8 - width) * run))
            run *= 2
        self._steps_back = self._steps[::-1]
        self.pack: Callable[[bytes], bytes] = self._pack
        # Raises PeerError for a wrong length, set padding or a value out of range.
        self.unpack: Callable[[bytes], bytes] = self._unpack
        if count == 1:  # so few cases that a table of them is faster still
            table = {bytes([value]): self._pack(bytes([value])) for value in range(choices)}
            self.pack = table.__getitem__
            self.unpack = _Known({packed: value for value, packed in table.items()}).__getitem__

    def _pack(self, values: bytes) -> bytes:
        number = int.from_bytes(values)
        for mask, shift in self._steps:
            staying = number & mask
            number = staying | (number ^ staying) >> shift
        return (number << self._padding).to_bytes(self._size)

    def _unpack(self, packed: bytes) -> bytes:
        if len(packed) != self._size or packed[-1] & (1 << self._padding) - 1:
            raise PeerError("malformed")
        number = int.from_bytes(packed) >> self._padding
        for mask, shift in self._steps_back:
            staying = number & mask
            number = staying | (number ^ staying) << shift
        values = number.to_bytes(self._count)
        if values.translate(None, self._valid):
            raise PeerError("out_of_range")
        return values
