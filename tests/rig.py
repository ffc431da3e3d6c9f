"""Builds the state machines for tests, and joins them by a network that a test can break."""

import heapq
import itertools
import math
import random
import time

import msgspec
import numpy as np
from msgspec.structs import replace

from basestation.channel.channels import Channels
from basestation.peers import welcome
from basestation.policies.catalogue import POLICIES
from basestation.station import Station
from deploy.launch.in_process import run_in_process
from deploy.results.diagnosis.result import result_of
from deploy.scenario.config import configure
from deploy.scenario.file import parse_value
from deploy.scenario.live_change import plan_change
from deploy.scenario.prepare import prepare
from deploy.studies.compare import compare
from deploy.studies.engine.runner import Runner
from deploy.studies.engine.task import read_answer, run_task
from deploy.studies.schedulers import scheduler_points
from deploy.studies.study import Study
from protocol.control import Set
from protocol.messages import Hello
from protocol.radio import Radio
from ue.device import Device
from ue.learners.base import Ue
from ue.link import Link
from ue.queue import WritableQueue

# Its queues are full after 23 slots.
CROWDED = """
[[group]]
name = "busy"
count = 100
traffic = { packets_per_ms = 900 }
"""


class Log:
    """An observer that keeps everything."""

    def __init__(self):
        self.events, self.slot_rows, self.report_rows, self.samples = [], [], [], []
        self.moved, self.fates = [], []

    def event(self, event):
        self.events.append(event)

    def slots(self, rows):
        self.slot_rows += np.transpose(rows).tolist()

    def reports(self, rows):
        self.report_rows += np.transpose(rows).tolist()

    def heartbeat(self, station, now):
        pass

    def moves(self, moves):
        self.moved += moves

    def packets(self, first_id, fates):
        self.fates += [(first_id + each.ue, *msgspec.structs.astuple(each)[1:]) for each in fates]

    def changed(self, station):
        pass

    def sample(self, station, progress, now):
        reported = station.statistics.reported
        self.samples.append((reported.packets.copy(), reported.delay_ms))


def job_for(table=None, **options):
    return prepare(configure(table or {}, **options))


def run_logged(table=None, **options):
    log = Log()
    station = Station(job_for(table, **options), "test", "null", log, time.monotonic())
    run_in_process(station)
    return result_of(station, time.monotonic()).summary.as_dict(), log


def options_for(policy):
    """A policy, with the signalling scheme that it needs."""
    needs_prices = POLICIES.find(policy).needs_prices
    return {"policy": policy} | ({"signalling": "standing"} if needs_prices else {})


def setting_of(description):
    """A study's column `setting`, as the `settings` of a run."""
    return {key: parse_value(text) for key, text in (p.split("=") for p in description.split())}


def welcome_for(job, **fields):
    usual = welcome.welcome_for(range(job.scenario.ues), job, "test")
    return replace(usual, **{"queue_limit": 10**5} | fields)


def new_link(token=b"a token!", now=0.0, ports=(), **hello):
    return Link(Hello(token=token, **hello), now, ports=ports)


def channels_of(job, slots):
    """[slot, UE]: the states, and whether a transmission would fail."""
    channels = Channels(job.scenario, Radio(job.scenario.cell), job.traces)
    batches = [channels.batch_from(0)]
    while batches[-1].slots.stop < slots:
        batches.append(channels.batch_from(batches[-1].slots.stop))
    states = np.array([list(row) for batch in batches for row in batch.states])
    return states[:slots], np.vstack([batch.would_fail for batch in batches])[:slots]


def lone_ue(**keys):
    """A UE as its learner sees it, with a queue that the test may change."""
    (part,) = welcome_for(job_for({"group": [{"count": 1, **keys}]})).parts
    return Ue(0, part.group.delay_ms, WritableQueue(), part.group)


def device_for(table=None, **options):
    return Device(welcome_for(job_for(table, **options)))


def fragments_sent(link):
    return sum(queue.sent for queue in link.device.queues)


def ratios(summary):
    return [ue["delay_mean_ms"] / ue["delay_target_ms"] for ue in summary["ues"]]


def balanced(summary):
    return all(
        ue["fragments_arrived"]
        == ue["fragments_sent"] + ue["fragments_queued"] + ue["fragments_lost"]
        and min(ue["fragments_queued"], ue["fragments_lost"]) >= 0
        for ue in summary["ues"]
    )


class Net:
    """A station and links on a virtual clock. Frames to or from a link in `cut` vanish."""

    def __init__(
        self,
        table=None,
        realtime=False,
        paced=False,
        speed=1.0,
        lost_after_s=3.0,
        is_open=False,
        has_packet_log=False,
        **options,
    ):
        job = prepare(configure(table or {}, **options), is_open=is_open)
        self.now, self.log = 0.0, Log()
        clock = {"realtime": realtime, "paced": paced, "speed": speed}
        job = replace(job, has_packet_log=has_packet_log)
        job = replace(
            job, lost_after_s=lost_after_s, join_timeout_s=math.inf if is_open else 20.0, **clock
        )
        self.station = Station(job, "test", "null", self.log, self.now)
        self.links, self.cut, self.up = {}, set(), []
        self._made = 0

    def join(self, count=1, first_id=None, host=""):
        self._made += 1
        link = new_link(
            b"token %04d" % self._made, self.now, count=count, first_id=first_id, host=host
        )
        self.connect(link)
        return link

    def connect(self, link):
        self.kill(link)
        self._made += 1
        route = b"route %d" % self._made
        self.links[route] = link
        self.up.append((route, link.hello(self.now)))

    def kill(self, link):
        self.links = {route: other for route, other in self.links.items() if other is not link}

    def route(self, link):
        return next(route for route, other in self.links.items() if other is link)

    def step(self, idle_s=0.1):
        """Deliver one round of frames. Time passes only when there are none."""
        station = self.station
        arrivals, self.up = self.up, []
        for route, frame in arrivals:
            if self.links.get(route) not in self.cut:
                station.receive(route, frame, self.now)
        frames = station.outbox.copy()
        station.outbox.clear()
        for route, frame in frames:
            link = self.links.get(route)
            if link is None:
                station.unreachable(route, self.now)
            elif link not in self.cut:
                self.up += [(route, reply) for reply in link.receive(frame, self.now)]
        if not frames:
            self.now = max(self.now, min(self.now + idle_s, station.deadline))
            station.tick(self.now)
            for link in list(self.links.values()):
                if link.state != "finished" and link.should_reconnect(self.now):
                    self.connect(link)

    def until(self, condition):
        for _ in range(200_000):
            if condition():
                return
            self.step()
        raise AssertionError("the cell never got there")

    def until_slot(self, slot):
        self.until(lambda: self.station.statistics.slots >= slot)

    def finish(self):
        self.until(lambda: self.station.phase == "done")
        return result_of(self.station, self.now).summary.as_dict()

    def kinds(self):
        return [event.kind for event in self.log.events]


class SlowNet(Net):
    """Its hosts are a round trip away. Each connection keeps its frames in order, as TCP does."""

    def __init__(self, table=None, **options):
        super().__init__(table, **options)
        self._round_trips_ms, self._free_at, self._on_the_way = {}, {}, []
        self._chance, self._numbers = random.Random(0), itertools.count()

    def join_from(self, host, count, round_trip_ms, jitter_ms=0):
        link = self.join(count, host=host)
        self.set_round_trip(link, round_trip_ms, jitter_ms)
        return link

    def set_round_trip(self, link, round_trip_ms, jitter_ms=0):
        self._round_trips_ms[link] = (round_trip_ms - jitter_ms, round_trip_ms + jitter_ms)

    def _carry(self, route, frame, is_up):
        one_way_s = self._chance.uniform(*self._round_trips_ms[self.links[route]]) / 2e3
        due = max(self.now + one_way_s, self._free_at.get((route, is_up), 0))
        self._free_at[route, is_up] = due
        heapq.heappush(self._on_the_way, (due, next(self._numbers), route, frame, is_up))

    def step(self):
        station = self.station
        for is_up, frames in ((True, self.up), (False, station.outbox)):
            for route, frame in frames:
                self._carry(route, frame, is_up)
            frames.clear()
        if not self._on_the_way or station.deadline < self._on_the_way[0][0]:
            self.now = max(self.now, station.deadline) + 1e-9
            station.tick(self.now)
            return
        due, _, route, frame, is_up = heapq.heappop(self._on_the_way)
        self.now = max(self.now, due)
        if is_up:
            station.receive(route, frame, self.now)
        else:
            self.up += [(route, reply) for reply in self.links[route].receive(frame, self.now)]


class Here:
    """Workers that start no process."""

    def __init__(self):
        self.seeds = []

    def run(self, tasks, done):
        for key, task in tasks:
            self.seeds.append(task.job.scenario.seed)
            done(key, read_answer(run_task(msgspec.msgpack.encode(task))))


def study_here(seeds=1):
    return Study(Runner(Here()), seeds)


def compare_here(config, schedulers, tuning="none", study=None):
    """The table with a row for each scheduler."""
    return compare(study or study_here(), scheduler_points(config, schedulers), tuning).schedulers


def change(net, command):
    """As the base station carries out a watcher's command, or the settings of `slotbid set`."""
    if isinstance(command, dict):
        command = Set(settings=command)
    station, slot = net.station, net.station.change_slot
    ues = station.presence.wanted_next(slot), station.presence.has_process
    plan = plan_change(station.job, slot, command, *ues)
    station.change(plan, net.now)
    return plan


def replayed(net):
    """The summary of the run's scenario and its moves, in one process of a closed cell."""
    job, moves = net.station.job, sorted(net.log.moved, key=lambda move: move.slot)
    setup = replace(job.scenario, slots=net.station.statistics.slots)
    job = replace(job, scenario=setup, moves=tuple(moves), is_open=False, paced=False)
    station = Station(job, "test", "null", Log(), 0.0)
    run_in_process(station)
    return result_of(station, 0.0).summary.as_dict()
