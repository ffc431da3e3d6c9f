"""Bit packing: values of a few bits each, first value in the top bits, zero padding last."""

from protocol.errors import PeerError


class Packing:
    """Packs and unpacks `count` values below `choices`. Unpacked, each value is one byte.

    The values are read as one big integer, and the gaps between them are closed pairwise: between
    neighbours, then between pairs, then fours. That is log₂(count) steps, and faster than numpy.
    """

    def __init__(self, count: int, choices: int) -> None:
        width = (choices - 1).bit_length()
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

    def pack(self, values: bytes) -> bytes:
        number = int.from_bytes(values)
        for mask, shift in self._steps:
            staying = number & mask
            number = staying | (number ^ staying) >> shift
        return (number << self._padding).to_bytes(self._size)

    def unpack(self, packed: bytes) -> bytes:
        """Raises PeerError for a wrong length, set padding or a value out of range."""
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
