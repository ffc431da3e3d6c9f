"""A watcher's side of its connection. The base station never waits for a watcher."""

import time
from collections import deque
from collections.abc import Iterator
from typing import TypeVar

from protocol.codec import Answer, decode_downlink, encode
from protocol.control import Command
from protocol.errors import PeerError, RunError
from protocol.messages import Refuse
from protocol.query import Query, Watch
from protocol.resolver import did_not_resolve
from protocol.snapshot import Ending, Snapshot
from protocol.transport import TURNED_AWAY, Dealer

_ASK_AGAIN_S = 2.0
# Of the time between two looks, no more counts as silence: this process may have been stopped.
_LONGEST_LOOK_S = 0.5
POLL_S = 0.005
_Kind = TypeVar("_Kind", bound=Answer)


class MemoryConnection:
    """To a base station in another thread of this process."""

    unresolved_name = None

    def __init__(self) -> None:
        self.up: deque[bytes] = deque()
        self.down: deque[bytes] = deque()

    def send(self, frame: bytes) -> None:
        self.up.append(frame)

    def poll(self) -> bytes | None:
        return self.down.popleft() if self.down else None

    def reconnect(self) -> None: ...

    def is_turned_away(self) -> bool:
        return False

    def close(self) -> None: ...


class Feed:
    """It follows the first run that answers.

    `take` raises RunError if none does within `wait_s`, or if another run answers in its place.
    """

    def __init__(self, connection: Dealer | MemoryConnection, address: str, wait_s: float) -> None:
        self._connection, self.address, self._wait_s = connection, address, wait_s
        self._latest: Snapshot | None = None
        self._unanswered: Watch | None = None
        self._asked_at = self._looked_at = time.monotonic()
        # How long a snapshot has been owed.
        self.silent_s = 0.0

    @property
    def is_owed(self) -> bool:
        return self._unanswered is not None

    def ask(self, query: Query, is_urgent: bool = False) -> None:
        self._unanswered, self._asked_at = Watch(query=query, is_urgent=is_urgent), time.monotonic()
        self._connection.send(encode(self._unanswered))

    def command(self, command: Command) -> None:
        self._connection.send(encode(command))

    def take(self) -> list[Answer]:
        """What has come. It does not wait."""
        answers = list(self._answers())
        now = time.monotonic()
        look_s, self._looked_at = min(now - self._looked_at, _LONGEST_LOOK_S), now
        if any(isinstance(answer, Snapshot) for answer in answers):
            self._unanswered, self.silent_s = None, 0.0
        elif self._unanswered:
            self.silent_s += look_s
            self._insist(self._unanswered, now)
        return answers

    def _answers(self) -> Iterator[Answer]:
        for answer in filter(None, map(_read, iter(self._connection.poll, None))):
            if isinstance(answer, Snapshot):
                if (last := self._latest) and answer.run != last.run:
                    raise RunError(
                        f"run {last.run} has died, and gave no result. It was last seen at slot "
                        f"{last.slot:,}. Another run now listens at "
                        f"{self.address}; start `slotbid watch` again to follow that one"
                    )
                self._latest = answer
            yield answer
            if isinstance(answer, Ending):
                return

    def _insist(self, watch: Watch, now: float) -> None:
        if not self._latest:
            if self._connection.is_turned_away():
                raise RunError(f"{self.address} {TURNED_AWAY}")
            if self.silent_s > self._wait_s:
                if name := self._connection.unresolved_name:
                    raise RunError(did_not_resolve(name, self._wait_s))
                raise RunError(
                    f"no base station answered at {self.address} in {self._wait_s:g} s; give "
                    "--connect the address that `slotbid run` or `slotbid bs` printed"
                )
        if now - self._asked_at > _ASK_AGAIN_S:
            if not self._latest:
                self._connection.reconnect()  # a host name may have another address
            self._asked_at = now
            self._connection.send(encode(watch))

    def wait_for(self, kind: type[_Kind], limit_s: float) -> _Kind | None:
        """The next answer of this kind. None if the time runs out, or the run ends."""
        deadline = time.monotonic() + limit_s
        while time.monotonic() < deadline:
            for answer in self.take():
                if isinstance(answer, kind):
                    return answer
                if isinstance(answer, Ending):
                    return None
            time.sleep(POLL_S)
        return None

    def close(self) -> None:
        self._connection.close()


def _read(frame: bytes) -> Answer | None:
    try:
        message = decode_downlink(frame)
    except PeerError:
        raise RunError(
            "the base station sends what this slotbid cannot read; install the same on both"
        ) from None
    if isinstance(message, Refuse):
        raise RunError(f"the base station refused this watcher: {message.reason}")
    return message if isinstance(message, Answer) else None
