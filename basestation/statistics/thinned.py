"""A list of bounded length that spans a whole run."""

from typing import Generic, TypeVar

_Item = TypeVar("_Item")


class Thinned(Generic[_Item]):
    """Whenever the items are too many, every other one goes, and half as many are taken."""

    def __init__(self, most: int) -> None:
        self.items: list[_Item] = []
        self._most, self._offered, self._step = most, 0, 1

    def add(self, item: _Item) -> None:
        self._offered += 1
        if self._offered % self._step == 0:
            self.items.append(item)
        if len(self.items) == self._most:
            self.items, self._step = self.items[1::2], 2 * self._step
