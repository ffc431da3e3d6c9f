"""What happened during a run, in words."""

from collections import Counter, deque
from collections.abc import Callable

from protocol.snapshot import Event
from protocol.text import printable

# A stranger can cause refusals without end, so only so many are written down, and then one in
# this time.
_FIRST_REFUSALS, _REFUSAL_S = 100, 60.0


class EventLog:
    def __init__(
        self, now: float, present_slot: Callable[[], int], on_event: Callable[[Event], None]
    ) -> None:
        self._origin, self._present_slot, self._on_event = now, present_slot, on_event
        self.recent: deque[Event] = deque(maxlen=40)
        self.counts: Counter[str] = Counter()
        # The reason of the latest event, if that is a refusal.
        self._refused_for: str | None = None

    def add(self, kind: str, text: str, now: float, slot: int | None = None) -> None:
        time_s = round(now - self._origin, 3)
        slot = self._present_slot() if slot is None else slot
        event = Event(self.counts.total(), time_s, slot, kind, printable(text))
        self.counts[kind] += 1
        self._refused_for = None
        self.recent.append(event)
        self._on_event(event)

    def add_refusal(self, reason: str, now: float) -> None:
        """A UE that is refused tries again, so a repeated reason is written once."""
        allowed = _FIRST_REFUSALS + (now - self._origin) // _REFUSAL_S
        if reason != self._refused_for and self.counts["refused"] < allowed:
            self.add("refused", f"refused a UE: {reason}", now)
            self._refused_for = reason
