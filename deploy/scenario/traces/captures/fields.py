"""Reads one field of every packet at once, which is what makes a million packets quick."""

from dataclasses import dataclass

import numpy as np

from deploy.scenario.traces.captures.files import Data
from protocol.arrays import Bools, Ints

# For a field of each size from 0 to 8 bytes.
_MASKS = np.array([*(256**size - 1 for size in range(8)), -1])


@dataclass(frozen=True)
class Fields:
    """Every `at` has an offset in the file for each packet."""

    data: Data
    ends: Ints

    def has(self, at: Ints, size: int | Ints) -> Bools:
        return at + size <= self.ends

    def number(self, at: Ints, size: int | Ints) -> Ints:
        """The big-endian number in up to 8 bytes, or 0 where they were not all captured."""
        # A view of the file with a word that starts at every byte. Each field ends one of them.
        words = np.ndarray(len(self.data) - 7, ">i8", self.data, strides=(1,))
        ends = at + size
        whole: Ints = words[np.minimum(ends, self.ends) - 8].astype(np.int64)
        whole &= _MASKS[size]
        whole[ends > self.ends] = 0
        return whole

    def digest(self, at: Ints, size: int | Ints) -> Ints:
        """A hash of as many of these bytes as were captured."""
        sizes = np.minimum(size, self.ends - at)
        result = np.zeros_like(at)
        for offset in range(0, int(sizes.max(initial=0)), 8):
            word = self.number(at + offset, np.clip(sizes - offset, 0, 8))
            result = np.where(offset < sizes, mix(result, word), result)
        return result

    def pick(self, rows: Ints) -> "Fields":
        return Fields(self.data, self.ends[rows])


def mix(*numbers: Ints) -> Ints:
    """One 64-bit hash of several numbers for each packet."""
    result = np.ones(len(numbers[0]), np.uint64)
    for values in numbers:
        result ^= values.astype(np.uint64)
        for _ in range(2):
            result *= np.uint64(0x9E3779B97F4A7C15)
            result ^= result >> np.uint64(32)
    return result.view(np.int64)
