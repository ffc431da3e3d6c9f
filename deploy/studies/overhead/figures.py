"""What one run's signalling cost, from its summary. Every figure is for one UE."""

from basestation.summary import Summary
from deploy.studies.overhead import standards
from deploy.studies.overhead.energy import data_power_w, transmissions
from deploy.studies.overhead.wire import DIRECTIONS, wire_bytes
from deploy.studies.rows import Row, over_ues
from protocol.radio import bits_for
from protocol.scenario import CellSettings


def overhead_of(summary: Summary, cell: CellSettings, report_w: float | None) -> Row:
    """A standalone report takes `report_w`, if that is known.

    A figure is None if the run's release did not count it, or its scheme has no such thing.
    """
    ues, slots = len(summary["ues"]), summary["slots"]
    signalling = summary.get("signalling") or _signalling_of_a_release(summary)
    ue_seconds, alone = ues * slots * cell.slot_ms / 1e3, signalling["reports_alone"]
    learners = dict.fromkeys(ue["learner"] for ue in summary["ues"])
    cell_figures = over_ues(summary)
    return {
        "scheme": signalling["scheme"],
        "learner": ", ".join(learners),
        "policy": summary["policy"],
        "ues": ues,
        "slots": slots,
        **{key: cell_figures[key] for key in ("targets_met", "targets", "delay_mean_ms")},
        "reports_with_data_per_s": signalling["reports_with_data"] / ue_seconds,
        "reports_alone_per_s": None if alone is None else alone / ue_seconds,
        "grants_per_s": transmissions(summary) / ue_seconds,
        "uplink_bits": signalling["uplink_bits"],
        "downlink_bits": signalling["downlink_bits"],
        **_in_nr_formats(summary, signalling),
        **{
            f"{direction}_{layer}": size
            for direction in DIRECTIONS
            for layer, size in wire_bytes(summary, direction).items()
        },
        "energy_model": "cell.report_power_w" if cell.report_power_w else "TR 38.840",
        **_energy(summary, signalling, report_w),
        "digest": summary["digest"],
    }


def _signalling_of_a_release(summary: Summary) -> Row:
    """An older release had a bid in every slot, and did not count those above 0."""
    wire, ues = summary["wire"], len(summary["ues"])
    grant_bits = transmissions(summary) * (bits_for(ues) + wire["bid_bits"])
    return {
        "scheme": "per-slot",
        "uplink_bits": wire["bid_bits"] + wire["report_bits"],
        "downlink_bits": wire["state_bits"] + grant_bits / (ues * summary["slots"]),
        "reports_with_data": 0,
        "reports_alone": None,
    }


def _in_nr_formats(summary: Summary, signalling: Row) -> Row:
    """Bits in a slot. A channel state that is sent with a grant fits into that grant."""
    wire, ues = summary["wire"], len(summary["ues"])
    ue_slots = ues * summary["slots"]
    down = standards.DCI_BITS * transmissions(summary) / ue_slots
    if signalling["scheme"] == "per-slot":
        up: float = standards.control_channel_bits(wire["bid_bits"] + wire["report_bits"])
        down += standards.group_control_bits(ues, wire["state_bits"]) / ues
    else:
        riding_bits, alone_bits = standards.FRAMED_REPORT_BITS[signalling["scheme"]]
        up = (
            riding_bits * signalling["reports_with_data"] + alone_bits * signalling["reports_alone"]
        )
        up /= ue_slots
    return {"uplink_nr_bits": up, "downlink_nr_bits": down}


def _energy(summary: Summary, signalling: Row, report_w: float | None) -> Row:
    data_w, alone = data_power_w(summary), signalling["reports_alone"]
    ue_slots = len(summary["ues"]) * summary["slots"]
    signalling_w = None if alone is None or report_w is None else report_w * alone / ue_slots

    def over_data(power_w: float | None) -> float | None:
        return power_w / data_w if power_w is not None and data_w else None

    always_w = report_w if signalling["scheme"] == "per-slot" else None
    return {
        "report_power_w": report_w,
        "power_data_w": data_w,
        "power_signalling_w": signalling_w,
        "power_total_w": None if signalling_w is None else data_w + signalling_w,
        "signalling_over_data": over_data(signalling_w),
        "signalling_over_data_if_0_is_sent": over_data(always_w),
        "padding_share": summary.get("padding_share", 0.0),
    }
