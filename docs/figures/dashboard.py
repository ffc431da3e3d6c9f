"""Draws the README's picture from a real run: `make picture`."""

import io
import re
import threading
from pathlib import Path

from rich.console import Console

from deploy.launch.daemons import Layout
from deploy.launch.launcher import NoDisplay, RunOptions, run_cell
from deploy.results.terminal.feed import follow
from deploy.results.terminal.screen import Screen
from deploy.scenario.config import configure
from protocol.keys import Keys

_AT_SLOT = 23_000


class Screenshot(NoDisplay):
    def __init__(self) -> None:
        self.taken = threading.Event()

    def listening(self, address: str, keys: Keys | None) -> None:
        threading.Thread(target=self._take, args=(address,), daemon=True).start()

    def _take(self, address: str) -> None:
        snapshot = next(s for s in follow(address, None, 60) if s.slot >= _AT_SLOT)
        console = Console(file=io.StringIO(), width=120, height=32, record=True)
        console.print(Screen(snapshot))
        picture = console.export_svg(title="slotbid run two-targets", unique_id="dashboard")
        # The picture must fetch no font.
        picture = re.sub(r"@font-face \{.*?\}", "", picture, flags=re.DOTALL)
        Path(__file__).with_suffix(".svg").write_text(picture, encoding="utf-8")
        self.taken.set()


if __name__ == "__main__":
    screenshot = Screenshot()
    run_cell(configure("two-targets"), Layout(20), RunOptions(), screenshot, screenshot.taken)
