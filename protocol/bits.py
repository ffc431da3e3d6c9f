"""Packs and searches small values that are held as a byte each.

Packed, the first value is in the top bits, and zero padding comes last.
"""

from collections.abc import Callable, Sequence

import numpy as np

from protocol.errors import PeerError
from protocol.radio import bits_for
from protocol.scenario import MAX_UES

_number = int.from_bytes
_TOP_BITS = _number(b"\x80" * MAX_UES)
_MAX_VALUE_BYTES = 2
_DIGITS = b"01234567"
_TO_DIGITS = _DIGITS.ljust(256, b"?")
_FROM_DIGITS = bytes.maketrans(_DIGITS, bytes(range(8)))


def places_of_highest(values: bytes, choices: int) -> list[int]:
    """Where the highest value is, unless that is 0. On a few values, numpy takes much longer."""
    places: list[int] = []
    highest, place = choices - 1, -1
    while highest and highest not in values:
        highest -= 1
    while highest and (place := values.find(highest, place + 1)) >= 0:
        places.append(place)
    return places


def any_above(values: bytes, limits: bytes) -> bool:
    """For values below 128. All are subtracted at once, and one above its limit sets a top bit."""
    if len(values) == 1:
        return values > limits
    return bool((_number(limits) - _number(values)) & _TOP_BITS)


class _Known(dict[bytes, bytes]):
    def __missing__(self, packed: bytes) -> bytes:
        raise PeerError("out_of_range" if len(packed) == 1 else "malformed")


class Packing:
    """Packs and unpacks `count` values below `choices`. Unpacked, each value is one byte.

    Values of 3 bits are the octal digits of one integer, which Python converts faster than numpy.
    """

    def __init__(self, count: int, choices: int) -> None:
        self._count, self._width = count, bits_for(choices)
        self._size = -(-count * self._width // 8)
        self._padding = -count * self._width % 8
        self._padding_mask = (1 << self._padding) - 1
        self._valid = bytes(range(choices))
        self._has_unused_codes = choices < 2**self._width
        self._leading_digit = 8**count  # keeps the zeros in front
        self.pack: Callable[[bytes], bytes] = self._pack
        # Raises PeerError for a wrong length, set padding or a value out of range.
        self.unpack: Callable[[bytes], bytes] = self._unpack
        if count == 1:  # so few cases that a table of them is faster still
            table = {bytes([value]): self._pack(bytes([value])) for value in range(choices)}
            self.pack = table.__getitem__
            self.unpack = _Known({packed: value for value, packed in table.items()}).__getitem__

    def _pack(self, values: bytes) -> bytes:
        if self._width == 3:
            return (int(values.translate(_TO_DIGITS), 8) << self._padding).to_bytes(self._size)
        bits = np.unpackbits(np.frombuffer(values, np.uint8)).reshape(-1, 8)
        return np.packbits(bits[:, -self._width :]).tobytes()

    def _unpack(self, packed: bytes) -> bytes:
        if len(packed) != self._size or packed[-1] & self._padding_mask:
            raise PeerError("malformed")
        if self._width == 3:
            digits = oct(self._leading_digit | _number(packed) >> self._padding)[3:]
            values = digits.encode().translate(_FROM_DIGITS)
        else:
            bits = np.unpackbits(np.frombuffer(packed, np.uint8), count=self._count * self._width)
            values = (np.packbits(bits.reshape(-1, self._width), 1) >> 8 - self._width).tobytes()
        if self._has_unused_codes and values.translate(None, self._valid):
            raise PeerError("out_of_range")
        return values


class PresentPacking:
    """Like `Packing`, but only the values at `places` are packed. The others unpack as 0."""

    def __init__(self, count: int, choices: int, places: Sequence[int]) -> None:
        self._count, self._places = count, np.array(places, np.intp)
        self._packing = Packing(len(places), choices)

    def pack(self, values: bytes) -> bytes:
        return self._packing.pack(self.select(values))

    def unpack(self, packed: bytes) -> bytes:
        return self.expand(self._packing.unpack(packed))

    def select(self, values: bytes) -> bytes:
        """Here and in `expand`, each value may take several bytes."""
        return np.frombuffer(values, np.uint8).reshape(self._count, -1)[self._places].tobytes()

    def expand(self, values: bytes) -> bytes:
        width, excess = divmod(len(values), len(self._places))
        if excess or width > _MAX_VALUE_BYTES:
            raise PeerError("malformed")
        table = np.zeros((self._count, width), np.uint8)
        table[self._places] = np.frombuffer(values, np.uint8).reshape(len(self._places), width)
        return table.tobytes()


def packing_for(count: int, choices: int, places: Sequence[int]) -> Packing | PresentPacking:
    """For a process of `count` UEs, of which those at `places` are in the cell."""
    if 0 < len(places) < count:
        return PresentPacking(count, choices, places)
    return Packing(count, choices)
