"""Finds why a cell on the wall clock falls behind: the round trip, an outage or the host."""

import math

from msgspec.structs import replace

from basestation.job import Job
from basestation.station import Station
from basestation.statistics.process import ProcessLog
from deploy.scenario import signalling
from deploy.scenario.notes import Note, Remark
from protocol.scenario import LONGEST_SLOT_MS, MAX_REPORT_SLOTS, Scenario
from protocol.schemes import Standing
from protocol.text import id_ranges

# At the start of a run, a process is judged after this many answers and this time.
_FIRST_ANSWERS, _FIRST_S = 10, 1.0
# A busy host delays answers too, but not all of them. So the network is the cause only if even the
# quickest answer took this long, or half of the time allowed.
_NETWORK_MS = 1.0
# A remedy allows for this share of the round trips, times a factor, plus a pause of the host's.
_COVERED_SHARE, _HEADROOM, _PAUSE_MS = 0.95, 1.2, 2.0
# Answers queue up at the start, and in a real-time cell in which most are late. That is not the
# network's doing, so a remedy then allows for this many times the median at most.
_MAX_SPREAD = 1.5
# A host is advised to run at this share of the speed that it reached.
_SAFE_SHARE = 0.5


class DelayRemedy(Note, frozen=True):
    """A report delay that hides the round trip, under a scheme that can have one."""

    scheme: str
    delay_slots: int
    needs_other_scheduler: bool
    warning: Remark | None

    def sentence(self) -> str:
        scheduler = " --learner price --policy max-value" if self.needs_other_scheduler else ""
        delay = f"--set cell.report_delay_slots={self.delay_slots}"
        return f"--signalling {self.scheme} {delay}{scheduler}"


class RoundTripTooLong(Note, frozen=True):
    """`host` is the one with the longest round trip, and `ues` are those of its slow processes."""

    has_ended: bool
    host: str
    ues: tuple[int, ...]
    round_trip_ms: float
    allowed_ms: float
    delay: DelayRemedy | None  # None if no report delay is long enough
    speed: float

    def sentence(self) -> str:
        verb = "did not" if self.has_ended else "cannot"
        text = (
            f"The cell {verb} keep the pace because of the round trip, which is "
            f"{self.round_trip_ms:.3g} ms to {self.host} (UE {id_ranges(self.ues)}) where "
            f"{self.allowed_ms:.3g} ms is allowed. "
        )
        if not self.delay:
            return (
                f"{text}No report delay is that long. Add --speed {self.speed:g} to slow the clock."
            )
        warning = f" {self.delay.warning.sentence()}" if self.delay.warning else ""
        return (
            f"{text}To keep this pace, add {self.delay.sentence()} to the command.{warning} "
            f"Or add --speed {self.speed:g} to slow the clock and change nothing else."
        )


class HostRemedies(Note, frozen=True):
    speed: float
    standing_helps: bool
    has_processes: bool  # whether the command has that option, and more than one

    def sentence(self) -> str:
        options = [
            "--signalling standing" if self.standing_helps else None,
            "fewer --processes" if self.has_processes else None,
            f"--speed {self.speed:g} to slow the clock",
        ]
        return ", or ".join(filter(None, options))


class PaceNotKept(Note, frozen=True):
    on_time_share: float
    remedies: HostRemedies

    def sentence(self) -> str:
        return (
            f"The cell did not keep the pace: {self.on_time_share:.1%} of slots were on time. "
            f"Use --paced in place of --realtime, or try {self.remedies.sentence()}."
        )


class HostLagged(Note, frozen=True):
    lag_p99_ms: float
    remedies: HostRemedies

    def sentence(self) -> str:
        return (
            f"The host did not keep up: 1 % of the slots ran {self.lag_p99_ms:,.0f} ms late or "
            "more, which real packets feel and the delays here leave out. "
            f"Use a quieter host, or try {self.remedies.sentence()}."
        )


class WaitedForLostProcess(Note, frozen=True):
    lag_p99_ms: float
    lost_after_s: float

    def sentence(self) -> str:
        return (
            f"1 % of the slots ran {self.lag_p99_ms:,.0f} ms late or more, because the cell waited "
            f"{self.lost_after_s:g} s for a silent process. --lost-after sets that wait."
        )


PaceNote = RoundTripTooLong | PaceNotKept | HostLagged | WaitedForLostProcess


def round_trips_are_known(station: Station, now: float) -> bool:
    counts = [peer.log.round_trips.count for peer in station.registry.live.values()]
    return min(counts, default=0) >= _FIRST_ANSWERS and station.clock.running_s(now) >= _FIRST_S


def early_warning(station: Station) -> RoundTripTooLong | None:
    return _round_trip_too_long(station, has_ended=False)


def explain_pace(station: Station, now: float) -> PaceNote | None:
    job, clock, slots = station.job, station.clock, station.statistics.slots
    # A remedy is calculated from one speed, and would be wrong for a run at several.
    if clock.has_kept_pace(slots) is not False or station.events.counts["speed"]:
        return None
    lag_ms = clock.lag_ms(0.99) or 0
    host_note: PaceNote
    if clock.timeliness:
        share_run = 1 - clock.timeliness.overrun_slots / slots
        on_time_share = clock.timeliness.on_time_slots / slots
        host_note = PaceNotKept(on_time_share, _host_remedies(job, share_run))
    elif _an_outage_explains_the_lag(station):
        host_note = WaitedForLostProcess(lag_ms, job.lost_after_s)
    else:
        share_run = slots * job.wall_slot_ms / 1e3 / clock.running_s(now)
        host_note = HostLagged(lag_ms, _host_remedies(job, min(share_run, 1)))
    return _round_trip_too_long(station, has_ended=True) or host_note


def _an_outage_explains_the_lag(station: Station) -> bool:
    """Whether the longest lag is the wait for a silent process, which is noticed within 1 s."""
    longest_s, wait_s = (station.clock.lag_ms(1) or 0) / 1e3, station.job.lost_after_s
    has_outage = any(log.outages for log in station.registry.logs)
    return has_outage and 0.9 * wait_s <= longest_s <= wait_s + 1


def _round_trip_too_long(station: Station, has_ended: bool) -> RoundTripTooLong | None:
    """While a run is young, only a round trip that is too long most of the time is certain."""
    job = station.job
    if not (job.realtime or job.paced) or job.has_only_local_processes:
        return None
    allowed_ms = _allowed_ms(job)
    share = _COVERED_SHARE if has_ended else 0.5

    def is_slow(log: ProcessLog) -> bool:
        is_far = log.round_trips.quantile_ms(0) >= min(_NETWORK_MS, allowed_ms / 2)
        return is_far and log.round_trips.quantile_ms(share) > allowed_ms

    if not (slow := list(filter(is_slow, station.registry.logs))):
        return None
    slowest = max(slow, key=lambda log: log.round_trips.quantile_ms(0.5))
    covered_ms = max(log.round_trips.quantile_ms(_COVERED_SHARE) for log in slow)
    median_ms = slowest.round_trips.quantile_ms(0.5)
    if not has_ended or (job.realtime and median_ms > allowed_ms):
        covered_ms = min(covered_ms, _MAX_SPREAD * median_ms)
    needed_ms = _HEADROOM * covered_ms + _PAUSE_MS
    answer_slots = job.scenario.cell.report_timing.delay_slots + 1
    return RoundTripTooLong(
        has_ended=has_ended,
        host=slowest.host,
        ues=tuple(sorted({ue for log in slow if log.host == slowest.host for ue in log.ids})),
        round_trip_ms=median_ms,
        allowed_ms=allowed_ms,
        delay=_delay_remedy(job.scenario, math.ceil(needed_ms / job.wall_slot_ms)),
        speed=_advised_speed(job, job.speed * answer_slots * job.wall_slot_ms / needed_ms),
    )


def _allowed_ms(job: Job) -> float:
    """In real time an answer must come before its slot ends. A paced cell still catches up if it
    comes before the next period ends."""
    delay_slots, period_slots = job.scenario.cell.report_timing
    slots = delay_slots + 1 if job.realtime else (delay_slots // period_slots + 1) * period_slots
    return slots * job.wall_slot_ms


def _delay_remedy(setup: Scenario, delay_slots: int) -> DelayRemedy | None:
    if delay_slots > MAX_REPORT_SLOTS:
        return None
    delayed = _with_delay(setup, delay_slots)
    scheme, warning = delayed.cell.signalling, signalling.target_taken_by_delay(delayed)
    needs_other_scheduler = delayed.cell.scheme.has_prices and not signalling.can_stand(setup)
    return DelayRemedy(scheme, delay_slots, needs_other_scheduler, warning)


def _with_delay(setup: Scenario, delay_slots: int | None) -> Scenario:
    """A bid in every slot cannot be delayed, so standing bids take its place."""
    cell = replace(setup.cell, report_delay_slots=delay_slots)
    if not cell.scheme.report_bits:
        cell = replace(cell, signalling=Standing.name, report_period_slots=None)
    return signalling.with_timing(replace(setup, cell=cell))


def _host_remedies(job: Job, share_run: float) -> HostRemedies:
    setup = job.scenario
    saves_messages = _with_delay(setup, None).cell.report_timing.period_slots > 1
    is_per_slot_on_sockets = not setup.cell.scheme.report_bits and job.processes != 0
    return HostRemedies(
        speed=_advised_speed(job, _SAFE_SHARE * share_run * job.speed),
        standing_helps=is_per_slot_on_sockets and saves_messages and signalling.can_stand(setup),
        has_processes=(job.processes or 0) > max(len(job.hosts), 1),
    )


def _advised_speed(job: Job, speed: float) -> float:
    """Rounded down to two significant digits, and no slower than `--speed` accepts."""
    speed = max(speed, 1.1 * job.scenario.cell.slot_ms / LONGEST_SLOT_MS)
    unit = 10.0 ** (math.floor(math.log10(speed)) - 1)
    return math.floor(speed / unit) * unit
