"""The energy of reports, by the UE power model of 3GPP TR 38.840."""

from deploy.scenario.config import Config
from protocol.summary import Summary

# A control transmission of one symbol takes this share of the energy of an uplink slot.
SHORT_REPORT_SHARE = 0.3
_PAPER_BID_BITS = 3


def transmission_w(summary: Summary) -> float:
    """The mean power of a UE in a slot in which it sends data."""
    return summary.power_data_w * summary.ue_slots / max(summary.cell.slots_won, 1)


def reference_cell(config: Config) -> Config:
    """The cell under the paper's protocol and the default scheduler.

    Its mean transmission sets the cost of a report, which is then the same for every scheduler,
    `bid_bits` and warm-up.
    """
    return config.set(
        {
            **({"cell.bid_bits": _PAPER_BID_BITS} if config.scenario.cell.bid_bits else {}),
            "warmup_slots": 0,
            "cell.signalling": "per-slot",
            "cell.policy": None,
            "cell.policy_options": {},
            "group.learner": "pds",
            "group.learner_options": {},
        }
    )


def is_reference_run(config: Config, summary: Summary) -> bool:
    if summary.warmup_slots or config.scenario.cell.bid_bits not in (None, _PAPER_BID_BITS):
        return False
    scheduler = summary.signalling.scheme, summary.policy, {ue.learner for ue in summary.ues}
    return scheduler == ("per-slot", "max-rate", {"pds"})
