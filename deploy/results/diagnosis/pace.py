"""Finds why a cell on the wall clock falls behind: the round trip, an outage or the host."""

import math

from msgspec.structs import replace

from basestation.job import Job
from basestation.station import Station
from basestation.statistics.process import ProcessLog
from deploy.scenario import signalling
from protocol.notes import Note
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


def round_trips_are_known(station: Station, now: float) -> bool:
    counts = [peer.log.round_trips.count for peer in station.registry.active]
    return min(counts, default=0) >= _FIRST_ANSWERS and station.clock.running_s(now) >= _FIRST_S


def early_warning(station: Station) -> Note | None:
    return _round_trip_too_long(station, has_ended=False)


def explain_pace(station: Station, now: float) -> Note | None:
    job, clock, slots = station.job, station.clock, station.statistics.slots
    # A remedy is calculated from one speed, and would be wrong for a run at several.
    if clock.has_kept_pace(slots) is not False or station.events.counts["speed"]:
        return None
    if note := _round_trip_too_long(station, has_ended=True):
        return note
    if pace := clock.timeliness:
        remedies = _host_remedies(job, 1 - pace.overrun_slots / slots)
        return Note(
            f"The cell did not keep the pace: {pace.on_time_slots / slots:.1%} of slots were on "
            "time.",
            f"Use --paced in place of --realtime, or try {remedies}.",
        )
    lag = f"1 % of the slots ran {clock.lag_ms(0.99) or 0:,.0f} ms late or more"
    if _an_outage_explains_the_lag(station):
        cause = f"the cell waited {job.lost_after_s:g} s for a silent process"
        return Note(f"{lag}, because {cause}.", "--lost-after sets that wait.")
    share_run = slots * job.wall_slot_ms / 1e3 / clock.running_s(now)
    return Note(
        f"The host did not keep up: {lag}, which real packets feel and the delays here leave out.",
        f"Use a quieter host, or try {_host_remedies(job, min(share_run, 1))}.",
    )


def _an_outage_explains_the_lag(station: Station) -> bool:
    """Whether the longest lag is the wait for a silent process, which is noticed within 1 s."""
    longest_s, wait_s = (station.clock.lag_ms(1) or 0) / 1e3, station.job.lost_after_s
    has_outage = any(log.outages for log in station.registry.logs)
    return has_outage and 0.9 * wait_s <= longest_s <= wait_s + 1


def _round_trip_too_long(station: Station, has_ended: bool) -> Note | None:
    """While a run is young, only a round trip that is too long most of the time is certain."""
    job = station.job
    is_all_local = job.processes is not None and not job.hosts
    if is_all_local or not (job.realtime or job.paced):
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
    ues = {ue for log in slow if log.host == slowest.host for ue in log.ids}
    speed = _advised_speed(job, job.speed * answer_slots * job.wall_slot_ms / needed_ms)
    return Note(
        f"The cell {'did not' if has_ended else 'cannot'} keep the pace because of the round trip, "
        f"which is {median_ms:.3g} ms to {slowest.host} (UE {id_ranges(ues)}) where "
        f"{allowed_ms:.3g} ms is allowed.",
        _network_remedies(job.scenario, math.ceil(needed_ms / job.wall_slot_ms), speed),
    )


def _allowed_ms(job: Job) -> float:
    """In real time an answer must come before its slot ends. A paced cell still catches up if it
    comes before the next period ends."""
    delay_slots, period_slots = job.scenario.cell.report_timing
    slots = delay_slots + 1 if job.realtime else (delay_slots // period_slots + 1) * period_slots
    return slots * job.wall_slot_ms


def _network_remedies(setup: Scenario, delay_slots: int, speed: float) -> str:
    """A report delay that hides the round trip, or a slower clock."""
    slower = f"--speed {speed:g} to slow the clock"
    if delay_slots > MAX_REPORT_SLOTS:
        return f"No report delay is that long. Add {slower}."
    delayed = _with_delay(setup, delay_slots)
    options = f"--signalling {delayed.cell.signalling} --set cell.report_delay_slots={delay_slots}"
    if delayed.cell.scheme.has_prices and not signalling.can_stand(setup):
        options += " --learner price --policy max-value"
    warning = signalling.target_taken_by_delay(delayed)
    cost = f" {warning.finding}" if warning else ""
    return (
        f"To keep this pace, add {options} to the command.{cost}"
        f" Or add {slower} and change nothing else."
    )


def _with_delay(setup: Scenario, delay_slots: int | None) -> Scenario:
    """A bid in every slot cannot be delayed, so standing bids take its place."""
    cell = replace(setup.cell, report_delay_slots=delay_slots)
    if not cell.scheme.has_reports:
        cell = replace(cell, signalling=Standing.name, report_period_slots=None)
    return signalling.with_timing(replace(setup, cell=cell))


def _host_remedies(job: Job, share_run: float) -> str:
    setup = job.scenario
    saves_messages = _with_delay(setup, None).cell.report_timing.period_slots > 1
    is_per_slot_on_sockets = not setup.cell.scheme.has_reports and job.processes != 0
    speed = _advised_speed(job, _SAFE_SHARE * share_run * job.speed)
    standing_helps = is_per_slot_on_sockets and saves_messages and signalling.can_stand(setup)
    options = {
        "--signalling standing": standing_helps,
        "fewer --processes": (job.processes or 0) > max(len(job.hosts), 1),
        f"--speed {speed:g} to slow the clock": True,
    }
    return ", or ".join(option for option, helps in options.items() if helps)


def _advised_speed(job: Job, speed: float) -> float:
    """Rounded down to two significant digits, and no slower than `--speed` accepts."""
    speed = max(speed, 1.1 * job.scenario.cell.slot_ms / LONGEST_SLOT_MS)
    unit = 10.0 ** (math.floor(math.log10(speed)) - 1)
    return math.floor(speed / unit) * unit
