"""The settings that may be tried, and the steps from one to the next."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

Value = float | tuple[int, ...]
Setting = dict[str, Value]

_HIGHER_CAPS = 5


class Axis(NamedTuple):
    key: str  # as for --set
    values: tuple[Value, ...]  # rising
    start: Value  # where the search begins
    # Whether a setting names the key even at that value.
    is_always_set: bool = True


@dataclass(frozen=True)
class Point:
    """On each axis, an index into its values."""

    indices: tuple[tuple[Axis, int], ...]

    def index(self, axis: Axis) -> int:
        return dict(self.indices)[axis]

    def moved(self, axis: Axis, index: int) -> "Point":
        return Point(tuple((dict(self.indices) | {axis: index}).items()))

    def setting(self) -> Setting:
        return {
            axis.key: axis.values[index]
            for axis, index in self.indices
            if axis.is_always_set or axis.values[index] != axis.start
        }


@dataclass(frozen=True)
class Grid:
    options: Sequence[Axis]
    # The cap on the whole cell, and for each of its values the highest bid in each state.
    # A policy's own level of price may stand in its place, and then has no such bids.
    cap: Axis | None = None
    top_bids: Sequence[bytes] = ()
    # Each has the values of `cap`, of which the highest stands for no cap of the group's own.
    group_caps: Sequence[Axis] = ()
    # Its value number k leaves out the k lowest rates above 0.
    rates: Axis | None = None
    mean_rate: Axis | None = None
    # These matter less, and are varied only near the best point.
    timers: Sequence[Axis] = ()

    @property
    def axes(self) -> list[Axis]:
        axes = [self.cap, *self.group_caps, self.rates, *self.options, self.mean_rate, *self.timers]
        return list(filter(None, axes))

    def only(self, is_free: Callable[[Axis], bool]) -> "Grid":
        def kept(axis: Axis | None) -> Axis | None:
            return axis if axis and is_free(axis) else None

        return Grid(
            options=list(filter(is_free, self.options)),
            cap=kept(self.cap),
            top_bids=self.top_bids,
            group_caps=list(filter(is_free, self.group_caps)),
            rates=kept(self.rates),
            mean_rate=kept(self.mean_rate),
            timers=list(filter(is_free, self.timers)),
        )

    def start(self) -> Point:
        return Point(tuple((axis, axis.values.index(axis.start)) for axis in self.axes))

    def steps(self, point: Point, axis: Axis) -> list[int]:
        """The indices on this axis that differ in effect, with the rest of the point as it is."""
        highest = len(axis.values) - 1
        if not self.top_bids or (axis != self.cap and axis not in self.group_caps):
            return list(range(highest + 1))
        skipped = point.index(self.rates) if self.rates else 0
        lowest_by_effect: dict[bytes, int] = {}
        for index, top_bids in enumerate(self.top_bids):
            lowest_by_effect.setdefault(bytes(bid * (bid > skipped) for bid in top_bids), index)
        caps = [index for effect, index in lowest_by_effect.items() if any(effect)] or [highest]
        if axis == self.cap or not self.cap:
            return caps
        return [*(index for index in caps if index < point.index(self.cap)), highest]

    def settled(self, point: Point) -> Point:
        """One of all the points with the same effect, so that no run is made twice."""
        for axis in filter(None, [self.cap, *self.group_caps]):
            steps, index = self.steps(point, axis), point.index(axis)
            if axis in self.group_caps and self.cap and index >= point.index(self.cap):
                index = steps[-1]
            point = point.moved(axis, max((s for s in steps if s <= index), default=steps[0]))
        return point

    def along_options(self, point: Point) -> Iterator[Point]:
        """The point, and every other value of one option at a time."""
        yield point
        for axis in self.options:
            for index in range(point.index(axis) % 2, len(axis.values), 2):
                yield point.moved(axis, index)

    def variants(self, point: Point) -> Iterator[Point]:
        """With half or all of the lower rates skipped, or with the mean rate. Each needs a cap of
        its own, and so has none yet."""
        if self.cap:
            point = point.moved(self.cap, len(self.cap.values) - 1)
        if self.rates:
            highest = len(self.rates.values) - 1
            yield from (point.moved(self.rates, index) for index in (highest // 2, highest))
        if self.mean_rate:
            yield point.moved(self.mean_rate, 0 if point.index(self.mean_rate) else 1)

    def neighbours(self, point: Point) -> Iterator[Point]:
        """One step on each axis. A step in an option may allow a lower cap, so that comes too."""
        for axis in self.axes:
            for neighbour in (self.stepped(point, axis, -1), self.stepped(point, axis, 1)):
                yield neighbour
                if self.cap and neighbour != point and axis in (*self.options, *self.timers):
                    yield self.stepped(neighbour, self.cap, -1)

    def option_steps(self, point: Point) -> Iterator[Point]:
        return (self.stepped(point, axis, step) for axis in self.options for step in (-1, 1))

    def without_options(self, point: Point) -> Point:
        return Point(tuple(pair for pair in point.indices if pair[0] not in self.options))

    def stepped(self, point: Point, axis: Axis, step: int) -> Point:
        steps = self.steps(point, axis)
        place = steps.index(point.index(axis)) + step
        return self.settled(point.moved(axis, steps[place])) if 0 <= place < len(steps) else point

    def onward(self, earlier: Point, point: Point) -> Point:
        """Twice as far again, in the direction from the earlier point."""
        for axis in self.axes:
            index = 3 * point.index(axis) - 2 * earlier.index(axis)
            if axis in self.group_caps and earlier.index(axis) == len(axis.values) - 1:
                continue  # the step from no cap to the highest one has no length
            point = point.moved(axis, min(max(index, 0), len(axis.values) - 1))
        return point

    def higher_caps(self, point: Point) -> Iterator[Point]:
        """A few, evenly spaced down from the highest. With circuit power, one of them may save."""
        if self.cap:
            higher = [i for i in self.steps(point, self.cap) if i > point.index(self.cap)]
            for index in higher[:: -max(len(higher) // _HIGHER_CAPS, 1)]:
                yield point.moved(self.cap, index)


def describe(setting: Setting) -> str:
    """As the values of `--set`."""

    def text(value: Value) -> str:
        return f"[{','.join(map(str, value))}]" if isinstance(value, tuple) else f"{value:.12g}"

    return " ".join(f"{key}={text(value)}" for key, value in setting.items())


def set_options(description: str) -> str:
    """A described setting, as it is typed into a shell."""
    return shlex.join(word for pair in description.split() for word in ("--set", pair))
