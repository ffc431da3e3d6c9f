"""A dashboard without a terminal, on a cell with a virtual clock. They exchange real frames."""

import re
import time

from basestation.watchers.service import Watchers
from deploy.results.dashboard.screen import Screen
from deploy.scenario.live_change import plan_change
from protocol.codec import decode_downlink, encode
from protocol.control import Reply
from protocol.query import Watch

OWNER = b"the launcher's"


class Viewer:
    def __init__(self, net, width=120, height=40, token=OWNER):
        self.net, self.size, self.screen = net, (width, height), Screen(token)
        self.watchers = Watchers(net.station, plan_change, OWNER)
        self.frame_bytes = 0

    def send(self, message):
        self.net.station.receive(b"viewer", encode(message), self.net.now)
        self.watchers._cost_s = 0  # or a snapshot would wait for a clock that stands still
        while not (frames := self.watchers.serve(self.net.now)):
            time.sleep(0.001)
        ((_, frame),) = frames
        self.frame_bytes = len(frame)
        return decode_downlink(frame)

    def refresh(self):
        self.screen.show(self.send(Watch(query=self.screen.query(*self.size))), self.net.now)

    def press(self, *keys):
        for key in keys:
            self.lines()
            if command := self.screen.press(key, self.net.now):
                reply = self.send(command)
                assert isinstance(reply, Reply)
                self.screen.show_reply(reply, self.net.now)
        return self

    def lines(self):
        self.refresh()
        if self.net.station.phase == "paused":  # a UE's detail takes a round trip
            self.net.step(0), self.net.step(0), self.net.step(0)
            self.refresh()
        return self.screen.lines(*self.size, self.net.now)

    def text(self):
        return "\n".join("".join(segment.text for segment in line) for line in self.lines())


def marked_rate(text):
    """In the table of a paused UE's decision."""
    (rate,) = re.findall(r"^ +▸ *(\d+) ", text, re.MULTILINE)
    return int(rate)
