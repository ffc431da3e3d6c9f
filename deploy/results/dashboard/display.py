"""What a launcher tells whoever follows its run."""

from pathlib import Path

from deploy.results.dashboard.feed import MemoryConnection
from deploy.results.output import say
from protocol.keys import Credentials


class Display:
    """This one shows nothing but what plug-ins write."""

    token = b""  # with which it may command the cell

    def recording(self, folder: Path) -> None: ...

    def listening(self, address: str, credentials: Credentials | None) -> None: ...

    def in_memory(self) -> MemoryConnection | None:
        """In place of `listening`, for a cell in this process."""

    def running(self) -> None: ...

    def say(self, text: str, is_routine: bool = False) -> None: ...

    def relay(self, text: str) -> None:
        say(text)
