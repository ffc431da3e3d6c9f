"""What one run's signalling cost, from its summary. Every figure is for one UE in the cell."""

import math

import numpy as np

from deploy.scenario.stays import Stays
from deploy.studies.engine.table import Row
from deploy.studies.overhead import standards
from protocol.scenario import CellSettings
from protocol.summary import Summary

DIRECTIONS = ("uplink", "downlink")
# The model: IPv4, TCP and its timestamps on each segment; each message starts a segment; and
# acknowledgements are piggybacked on the answers.
TCP_IP_BYTES = 20 + 20 + 12
_SEGMENT_BYTES = 1_448


def overhead_of(summary: Summary, cell: CellSettings, stays: Stays, report_w: float | None) -> Row:
    """A standalone report takes `report_w`, if that is known.

    A figure is None if the run's release did not count it, or its scheme has no such thing.
    """
    signalling, ue_seconds = summary.signalling, summary.ue_slots * cell.slot_ms / 1e3
    standalone, data_w = signalling.reports_alone, summary.power_data_w
    signalling_w = None
    if summary.standalone_per_slot is not None and report_w is not None:
        signalling_w = report_w * summary.standalone_per_slot
    total_w = None if signalling_w is None else data_w + signalling_w
    reports = None if standalone is None else standalone + signalling.reports_with_data

    def over_data(power_w: float | None) -> float | None:
        return power_w / data_w if power_w is not None and data_w else None

    return {
        "scheme": signalling.scheme,
        "learner": ", ".join(dict.fromkeys(ue.learner for ue in summary.ues)),
        "policy": summary.policy,
        "ues": len(summary.ues),
        "slots": summary.slots,
        "targets_met": summary.targets_met,
        "targets": summary.targets,
        "delay_mean_ms": summary.cell.delay_mean_ms,
        "within_share": summary.cell.within_share,
        "reports_with_data_per_s": signalling.reports_with_data / ue_seconds,
        "reports_alone_per_s": None if standalone is None else standalone / ue_seconds,
        "reports_per_s": None if reports is None else reports / ue_seconds,
        "grants_per_s": summary.cell.slots_won / ue_seconds,
        "uplink_bits": signalling.uplink_bits,
        "downlink_bits": signalling.downlink_bits,
        **_in_nr_formats(summary, cell, stays),
        **{f"{way}_{key}": n for way in DIRECTIONS for key, n in wire_bytes(summary, way).items()},
        "energy_model": "cell.report_power_w" if cell.report_power_w else "TR 38.840",
        "report_power_w": report_w,
        "power_data_w": data_w,
        "power_signalling_w": signalling_w,
        "power_total_w": total_w,
        "power_adjusted_w": total_w and total_w * summary.cell.unsent_factor,
        "unsent_share": summary.cell.unsent_share,
        "signalling_over_data": over_data(signalling_w),
        "signalling_over_data_if_0_is_sent": None
        if cell.scheme.has_reports
        else over_data(report_w),
        "padding_share": summary.padding_share,
        "digest": summary.digest,
        "ues_present": summary.ue_slots / summary.slots,
    }


def _in_nr_formats(summary: Summary, cell: CellSettings, stays: Stays) -> Row:
    """Bits in a slot. A channel state that is sent with a grant fits into that grant."""
    wire, counts = summary.wire, summary.signalling
    down = standards.DCI_BITS * summary.cell.slots_won / summary.ue_slots
    if cell.scheme.has_reports:
        bits = cell.scheme.report_bits(cell)
        piggybacked = standards.control_element_bits(bits.piggybacked) * counts.reports_with_data
        standalone = standards.control_channel_bits(bits.standalone) * (counts.reports_alone or 0)
        up = (piggybacked + standalone) / summary.ue_slots
    else:
        up = standards.control_channel_bits(wire.bid_bits + wire.report_bits)
        edges, head_counts = stays.head_counts(summary.slots)
        slot_bits = [standards.group_control_bits(ues, wire.state_bits) for ues in head_counts]
        down += float(np.diff(edges) @ slot_bits) / summary.ue_slots
    return {"uplink_nr_bits": up, "downlink_nr_bits": down}


def wire_bytes(summary: Summary, direction: str) -> dict[str, float]:
    """What the testbed itself sends in a slot. Each of the first three includes those before it."""
    tallies = summary.wire.uplink if direction == "uplink" else summary.wire.downlink
    slot = tallies.slot
    segments = slot.messages * math.ceil(slot.zmtp_bytes / max(slot.messages, 1) / _SEGMENT_BYTES)
    totals = {
        "msgpack_bytes": slot.msgpack_bytes,
        "zmtp_bytes": slot.zmtp_bytes,
        "tcp_ip_bytes": slot.zmtp_bytes + TCP_IP_BYTES * segments,
        "join_bytes": tallies.join.zmtp_bytes,
        "telemetry_bytes": tallies.telemetry.zmtp_bytes,
    }
    return {key: total / summary.ue_slots for key, total in totals.items()}
