"""Turns a trace file into the samples that daemons replay."""

import numpy as np

from deploy.scenario.traces.gains import RECEIVED_POWER
from deploy.scenario.traces.numbers import unit_in
from deploy.scenario.traces.series import Series, read_channel, read_traffic
from protocol.arrays import Floats
from protocol.errors import InputError
from protocol.models import ChannelTrace, TrafficTrace
from protocol.scenario import MAX_PACKET_FRAGMENTS, MAX_PACKETS_PER_SLOT, CellSettings, Samples


def read_samples(model: ChannelTrace | TrafficTrace, cell: CellSettings) -> tuple[Series, Samples]:
    return _channel(model, cell) if isinstance(model, ChannelTrace) else _traffic(model, cell)


def replayed_gains(times_s: Floats, gains_db: Floats) -> tuple[Floats, Floats]:
    """The distinct times, and the gain from each. Rows that share a time are averaged in dB."""
    distinct_s, owners = np.unique(times_s, return_inverse=True)
    return distinct_s, np.bincount(owners, gains_db) / np.bincount(owners)


def _samples(times_s: Floats, values: Floats, period_s: float) -> Samples:
    return Samples(
        times_s=times_s.astype("<f8").tobytes(),
        values=values.astype("<f8").tobytes(),
        period_s=period_s,
    )


def _channel(model: ChannelTrace, cell: CellSettings) -> tuple[Series, Samples]:
    untimed = model.time_column is None and model.sample_ms is None
    series = read_channel(model, cell)
    _check_is_snr(model, series)
    notes = series.table.notes
    if untimed:
        notes.append("took each row for one slot; if that is wrong, set time_column or sample_ms")
    if series.missing:
        notes.append(f"held the value before through {series.missing:,} missing ones")
    times_s, gains_db = replayed_gains(series.times_s, series.values)
    if shared := len(series.values) - len(times_s):
        notes.append(f"averaged {shared:,} rows with the one before, whose time they share")
    if model.mean_db is not None:
        gains_db += model.mean_db - series.values.mean()
    # The last value holds for one usual step, and the first also covers any gap before it.
    step_s = (model.sample_ms or cell.slot_ms) / 1e3
    if model.time_column is not None and len(times_s) > 1:
        step_s = float(np.median(np.diff(times_s)))
    times_s[0] = 0.0
    return series, _samples(times_s, gains_db, max(series.duration_s + step_s, 1e-9))


def _check_is_snr(model: ChannelTrace, series: Series) -> None:
    name = series.columns[0].name
    is_power = series.unit == "dbm" or (model.unit != "db" and unit_in(name, RECEIVED_POWER))
    if model.mean_db is None and (is_power or series.unit == "loss"):
        raise InputError(
            f"{model.file}: {name} is a {'received power' if is_power else 'path loss'}, which is "
            "no SNR without the noise and the transmit power; set mean_db to the channel's mean "
            "SNR for one watt, as in mean_db = -3.28"
        )


def _traffic(model: TrafficTrace, cell: CellSettings) -> tuple[Series, Samples]:
    series = read_traffic(model)
    packets = len(series.values)
    if model.duration_ms:
        period_s = model.duration_ms / 1e3
        if series.times_s[-1] >= period_s:
            raise InputError(f"{model.file} has packets after its duration_ms; raise that")
    elif model.sample_ms:
        period_s = (packets + series.missing) * model.sample_ms / 1e3
    elif series.duration_s:
        # One mean gap joins the end to the start, which keeps the packet rate.
        period_s = series.duration_s * packets / (packets - 1)
    else:
        raise InputError(f"{model.file}: all its packets have one time; give a longer trace")
    if packets * cell.slot_ms / 1e3 > MAX_PACKETS_PER_SLOT * period_s:
        raise InputError(
            f"{model.file} brings over {MAX_PACKETS_PER_SLOT} packets a slot; check time_unit"
        )
    if series.values.max() > MAX_PACKET_FRAGMENTS * cell.fragment_bits:
        raise InputError(
            f"{model.file} has a packet of over {MAX_PACKET_FRAGMENTS} fragments; check size_column"
        )
    return series, _samples(series.times_s, series.values, period_s)
