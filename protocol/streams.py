"""Random numbers that depend on (seed, purpose, UE id, index) and on nothing else.

The generator is SplitMix64 (Steele, Lea and Flood, 2014) used as a counter: draw `i` of a stream
is a hash of the stream's key and `i`. Any process can compute any draw, in any order.
"""

import zlib

import numpy as np
from numpy.typing import NDArray

from protocol.arrays import Floats, Ints

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)


def splitmix64(keys: NDArray[np.uint64], indices: Ints) -> NDArray[np.uint64]:
    """Output number `indices`, from 0, of the generators whose states start at `keys`."""
    z = keys + (indices.astype(np.uint64) + np.uint64(1)) * _GOLDEN_GAMMA
    z ^= z >> np.uint64(30)
    z *= np.uint64(0xBF58476D1CE4E5B9)
    z ^= z >> np.uint64(27)
    z *= np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    return z


class Streams:
    """One stream for each of some UEs."""

    def __init__(self, seed: int, purpose: str, ids: range) -> None:
        root = splitmix64(np.array([seed], np.uint64), np.array([zlib.crc32(purpose.encode())]))
        self._keys = splitmix64(root, np.arange(ids.start, ids.stop))

    def grid(self, indices: Ints) -> Floats:
        """[index, UE]: uniform draws in [0, 1)."""
        return _unit(splitmix64(self._keys, indices[:, None]))

    def at(self, members: Ints, indices: Ints) -> Floats:
        """One draw for each pair of a UE, counted within these streams, and an index."""
        return _unit(splitmix64(self._keys[members], indices))


class Draws:
    """One stream that belongs to no UE, whose draws are asked for one at a time."""

    _BATCH = 1_024

    def __init__(self, seed: int, purpose: str) -> None:
        self._stream = Streams(seed, purpose, range(1))
        self._indices = range(0)
        self._values: list[float] = []

    def uniform(self, index: int) -> float:
        """Draw number `index`, in [0, 1). The following ones are computed with it."""
        if index not in self._indices:
            self._indices = range(index, index + self._BATCH)
            self._values = self._stream.grid(np.array(self._indices))[:, 0].tolist()
        return self._values[index - self._indices.start]


def _unit(words: NDArray[np.uint64]) -> Floats:
    return (words >> np.uint64(11)).view(np.int64) * 2.0**-53
