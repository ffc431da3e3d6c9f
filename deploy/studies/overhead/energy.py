"""The energy of reports, by the UE power model of 3GPP TR 38.840."""

from basestation.summary import Summary
from deploy.scenario.config import Config

# A control transmission of one symbol takes this share of the energy of an uplink slot.
SHORT_REPORT_SHARE = 0.3


def data_power_w(summary: Summary) -> float:
    return float(summary["power_mean_w"] - summary.get("power_signalling_w", 0))


def transmissions(summary: Summary) -> int:
    """One for each grant."""
    return sum(ue["slots_won"] for ue in summary["ues"])


def transmission_w(summary: Summary) -> float:
    """The mean power of a UE in a slot in which it sends data."""
    energy = data_power_w(summary) * len(summary["ues"]) * int(summary["slots"])
    return energy / max(transmissions(summary), 1)


def reference_cell(config: Config) -> Config:
    """The cell under the paper's protocol and the default scheduler.

    Its mean transmission sets the cost of a report, which is then the same for every scheduler.
    """
    return config.set(
        {
            "cell.signalling": "per-slot",
            "cell.policy": None,
            "cell.policy_options": {},
            "group.learner": "pds",
            "group.learner_options": {},
        }
    )


def is_reference_run(summary: Summary) -> bool:
    scheme = summary.get("signalling", {}).get("scheme", "per-slot")
    learners = {ue["learner"] for ue in summary["ues"]}
    return (scheme, summary["policy"], learners) == ("per-slot", "max-rate", {"pds"})
