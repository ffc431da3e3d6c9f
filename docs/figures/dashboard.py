"""Draws the pictures of the dashboard from a real run: `make picture`."""

import io
import re
import threading
import time
from pathlib import Path

from rich.console import Console
from rich.segment import SegmentLines
from rich.terminal_theme import TerminalTheme

from deploy.launch.daemons import Layout
from deploy.launch.launcher import RunOptions, run_cell
from deploy.results.dashboard.display import Display
from deploy.results.dashboard.feed import Feed
from deploy.results.dashboard.screen import Screen
from deploy.scenario.config import configure
from protocol.keys import Credentials
from protocol.snapshot import Snapshot
from protocol.transport import Dealer

_SIZE = (120, 34)
_CHANGE_SLOT, _PICTURE_SLOT, _SLOTS = 15_000, 30_000, 40_000
# Black, red, green, yellow, blue, magenta, cyan and white.
_COLOURS = [
    (30, 30, 30), (240, 80, 80), (80, 210, 110), (230, 195, 70),
    (110, 165, 255), (225, 120, 225), (70, 210, 225), (225, 225, 225),
]  # fmt: skip
_THEME = TerminalTheme((22, 24, 28), (225, 225, 225), _COLOURS, _COLOURS)


class User(Display):
    """Lowers the load in mid-run, and then looks at the cell and at one UE."""

    token = b"the picture's"

    def __init__(self) -> None:
        self.is_done, self._screen = threading.Event(), Screen(self.token)

    def listening(self, address: str, credentials: Credentials | None) -> None:
        self._feed = Feed(Dealer(address, credentials), address, 60)
        threading.Thread(target=self._use, daemon=True).start()

    def _use(self) -> None:
        try:
            self._wait_until(_CHANGE_SLOT)
            self._press("l")
            self._wait_until(_PICTURE_SLOT)
            self._draw("dashboard")
            self._press("2", "Enter")
            self._draw("dashboard-ue")
        finally:
            self.is_done.set()

    def _look(self) -> Snapshot:
        time.sleep(0.2)
        self._feed.ask(self._screen.query(*_SIZE), is_urgent=True)
        snapshot = self._feed.wait_for(Snapshot, 60)
        assert snapshot
        self._screen.show(snapshot, time.monotonic())
        return snapshot

    def _wait_until(self, slot: int) -> None:
        while self._look().slot < slot:
            pass

    def _press(self, *keys: str) -> None:
        for key in keys:
            if command := self._screen.press(key, time.monotonic()):
                self._feed.command(command)
            self._look()
            self._look()

    def _draw(self, name: str) -> None:
        console = Console(file=io.StringIO(), width=_SIZE[0], record=True)
        console.print(SegmentLines(self._screen.lines(*_SIZE, time.monotonic()), new_lines=True))
        title = f"slotbid run --slots {_SLOTS}"
        picture = console.export_svg(title=title, theme=_THEME, unique_id=name)
        # The picture must fetch no font.
        picture = re.sub(r"@font-face \{.*?\}", "", picture, flags=re.DOTALL)
        Path(__file__).with_name(f"{name}.svg").write_text(picture, encoding="utf-8")


if __name__ == "__main__":
    user = User()
    run_cell(configure(None, slots=_SLOTS), Layout(20), RunOptions(), user, user.is_done)
