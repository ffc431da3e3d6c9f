"""What happened during a run, in words."""

from collections import Counter, deque
from collections.abc import Callable

from protocol.snapshot import Event
from protocol.text import printable


class EventLog:
    def __init__(self, now: float, on_event: Callable[[Event], None]) -> None:
        self._origin, self._on_event = now, on_event
        self.recent: deque[Event] = deque(maxlen=40)
        self.counts: Counter[str] = Counter()

    def add(self, kind: str, text: str, slot: int, now: float) -> None:
        self.counts[kind] += 1
        # A stranger can cause refusals without end, so only the first are written down.
        if kind == "refused" and self.counts[kind] > 100:
            return
        number = self.recent[-1].number + 1 if self.recent else 0
        event = Event(number, round(now - self._origin, 3), slot, kind, printable(text))
        self.recent.append(event)
        self._on_event(event)
