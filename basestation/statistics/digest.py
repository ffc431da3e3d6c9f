"""A short text that is equal for two runs only if they had the same schedule."""

import hashlib

import numpy as np

from basestation.statistics.slot_log import SlotRows


class Digest:
    """The SHA-256 of each row's slot, winner and bid, as little-endian 64-bit integers."""

    def __init__(self) -> None:
        self._hash = hashlib.sha256()

    def add(self, rows: SlotRows) -> None:
        numbers = np.column_stack([rows.slot, rows.winner, rows.bid])
        self._hash.update(numbers.astype("<i8").tobytes())

    def text(self) -> str:
        return self._hash.hexdigest()[:32]
