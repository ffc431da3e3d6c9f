"""One run in this process, held in each slot between the bids and the base station's choice."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, SupportsInt

from msgspec.structs import replace

from basestation.job import Job
from basestation.policies.base import Policy, SlotView
from basestation.policies.catalogue import POLICIES
from basestation.station import Station
from deploy.agents.features import rate_for, scores_for
from deploy.launch.in_process import link_for
from deploy.results.record.recorder import Recorder
from protocol.arrays import Floats
from protocol.bits import Packing, PresentPacking, packing_for
from protocol.codec import decode_bids
from protocol.errors import InputError, RunError
from protocol.messages import States
from protocol.summary import Summary
from ue.learners.base import Learner, Observation
from ue.learners.catalogue import LEARNERS
from ue.signalling.per_slot import PerSlot

ScenarioSource = str | Path | Mapping[str, Any] | None
_ROUTE = b"memory"


class OutsideAgent(Learner):
    """Keeps what it sees, and bids 0 until the agent has chosen."""

    seen: Observation

    def bid(self, seen: Observation) -> int:
        self.seen = seen
        return 0


class AgentPolicy(Policy):
    action = 0

    def scores(self, view: SlotView) -> Floats:
        return scores_for(self.action, view)


def offer_policy(reports: Sequence[str]) -> str:
    """The name of an `AgentPolicy` that asks for these reports."""
    name = "+".join(["AgentPolicy", *reports])
    POLICIES.offer(type(name, (AgentPolicy,), {"reports": tuple(reports)}))
    return name


class Episode:
    """Its clock stands still, so that nothing in it depends on how fast the agent is."""

    def __init__(self, job: Job, seed: int) -> None:
        if not 0 <= seed < 2**63:
            raise InputError(f"the seed cannot be {seed}; give one from 0 to 2**63 - 1")
        LEARNERS.offer(OutsideAgent)
        job = replace(job, scenario=replace(job.scenario, seed=seed))
        self._change_slots = set(job.scenario.change_slots)
        self._recorder = Recorder(job.scenario)
        self.station = Station(job, "episode", "null", self._recorder, 0.0)
        self._link = link_for(self.station, 0.0)
        self._held = self._link.hello(0.0)
        self._exchange()
        if self.is_over:
            raise RunError(self.station.failure or "the run ended before its first slot")
        self.queues = self._link.device.queues
        self.targets = self._link.device.timetable.groups  # by UE. They change in place
        self.is_present = self._link.device.timetable.is_present  # by UE, in the open slot
        self._late_packets = [0] * len(self.queues)
        self._find_agents()

    def _find_agents(self) -> None:
        """A UE gets a new learner when its target changes."""
        learners = self._link.device.learner.single_learners()
        self.agents = {ue: each for ue, each in learners.items() if isinstance(each, OutsideAgent)}

    @property
    def is_over(self) -> bool:
        return self.station.phase == "done"

    def newly_late(self, ue: int) -> int:
        """The UE's packets that have become late since the last call, up to the open slot."""
        late = self.queues[ue].late_packets(self._link.device.slot + 1)
        earlier, self._late_packets[ue] = self._late_packets[ue], late
        return late - earlier

    def view(self) -> SlotView:
        """The open slot, with the bids that the base station is about to get."""
        device, cell = self._link.device, self.station.cell
        assert device.open_bids is not None
        fields = decode_bids(self._held).queue_fields
        if fields and isinstance(packing := self._state_packing(), PresentPacking):
            fields = tuple(map(packing.expand, fields))
        cell.take(slice(0, device.count), device.open_bids, fields)
        return cell.view

    def _state_packing(self) -> Packing | PresentPacking:
        present = [ue for ue, is_present in enumerate(self.is_present) if is_present]
        return packing_for(len(self.queues), len(self.station.cell.radio.gains), present)

    def bid(self, actions: Mapping[int, SupportsInt]) -> None:
        """Put these UEs' bids in the place of the 0 that they made."""
        rates = self.station.cell.radio.rates
        bids = {ue: rates.index(rate_for(a, self.agents[ue].seen)) for ue, a in actions.items()}
        assert isinstance(self._link.signalling, PerSlot)
        self._held = self._link.signalling.amend_bids(bids)

    def advance(self) -> dict[int, tuple[float, int]]:
        """Decide the open slot and open the next. Gives each bidder's watts and fragments sent."""
        if self.is_over:
            raise RunError("the episode is over; call reset")
        cell = self.station.cell
        # As the UEs send them. The base station ignores a bid in outage, which still costs energy.
        bids = self._link.device.open_bids or b""
        self._exchange()
        decision, report_w = cell.decisions[-1], cell.settings.report_power_w
        spent = {ue: (report_w, 0) for ue, bid in enumerate(bids) if bid}
        for each in decision.transmissions:
            power_w = report_w + float(cell.power.total_w(each.ue, each.state, each.granted))
            spent[each.ue] = (power_w, 0 if each.failed else cell.radio.rates[each.granted])
        if self.is_over and not self.station.failure:
            self._open_slot_after_last()
        if self._link.device.slot in self._change_slots:
            self._find_agents()
        return spent

    def _open_slot_after_last(self) -> None:
        """A trainer bootstraps from this slot's observation. The ended run does not count it."""
        cell, signalling = self.station.cell, self._link.signalling
        slot = self.station.statistics.slots
        states = self._state_packing().pack(cell.open(slot))
        signalling.take_grants(States(slot, None, states))
        self._held = signalling.answer(slot)

    def summary(self) -> Summary:
        return self._recorder.finish(self.station, 0.0).summary

    def _exchange(self) -> None:
        """Pass frames on until the UEs have bid again, or the run has ended."""
        station, link = self.station, self._link
        slot, replies = link.device.slot if link.has_joined else -1, [self._held]
        while replies:
            for reply in replies:
                station.receive(_ROUTE, reply, 0.0)
            frames = station.outbox.copy()
            station.outbox.clear()
            replies = [reply for _, frame in frames for reply in link.receive(frame, 0.0)]
            is_running = link.state == "attached" and not link.failure
            if replies and is_running and link.device.slot > slot:
                *others, self._held = replies
                for reply in others:
                    station.receive(_ROUTE, reply, 0.0)
                return
        station.unreachable(_ROUTE, 0.0)
