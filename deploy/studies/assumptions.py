"""Our power over the best tuned rival's, as each assumption of the paper's radio is dropped."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

from deploy.scenario.config import configure
from deploy.scenario.quantizer import PAPER_RADIO
from deploy.studies.batch.runner import Batch
from deploy.studies.compare import measure, variant
from deploy.studies.rows import Row, best_of

OURS = ("pds+net-value", "standing")
DEFAULT_RIVALS = ("m-lwdf", "exp-rule", "drift-plus-penalty")
_DROPPED: dict[str, dict[str, object]] = {
    "4 sub-bands": {"cell.subbands": 4, "cell.fragment_bits": 500},
    "stale states": {"cell.feedback_slots": 4, "cell.margin_db": 1, "group.channel.doppler_hz": 10},
    "4 dB gap": {"cell.snr_gap_db": 4},
    # The same share of the peak power as in the example `urban`.
    "circuit power": {"cell.circuit_power_w": 5.5},
    "fitted quantizer": {"cell.quantizer": "fitted"},
}
CELLS: dict[str, tuple[str | None, dict[str, object]]] = {
    "the paper's": (None, PAPER_RADIO),
    **{name: (None, PAPER_RADIO | keys) for name, keys in _DROPPED.items()},
    "all five": (None, reduce(or_, _DROPPED.values(), PAPER_RADIO)),
    "urban": ("urban", {"cell.outage": False}),
}


def assumptions(rivals: Sequence[str], slots: int, seeds: int, batch: Batch) -> list[Row]:
    """A row for each radio and scheduler. Ours name the rival that they are held against."""
    points = [(radio, scheduler) for radio in CELLS for scheduler in (*OURS, *rivals)]
    configs = [
        variant(configure(CELLS[radio][0], slots=slots, settings=CELLS[radio][1]), scheduler)
        for radio, scheduler in points
    ]
    rows: list[Row] = [
        {"radio": radio, "scheduler": scheduler} | row
        for (radio, scheduler), row in zip(
            points, measure(configs, seeds, batch, "full"), strict=True
        )
    ]
    for radio in CELLS:
        own = [row for row in rows if row["radio"] == radio]
        others = [row for row in own[len(OURS) :] if not row["failure"]]
        for ours in (row for row in own[: len(OURS)] if others and not row["failure"]):
            best = best_of(others)
            ours["best_rival"] = best["scheduler"]
            ours["power_over_rival"] = ours["power_mean_w"] / best["power_mean_w"]
    return rows
