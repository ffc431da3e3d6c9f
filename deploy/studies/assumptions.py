"""Our power over the best tuned rival's, as each assumption of the paper's radio is dropped."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

from deploy.scenario.config import configure
from deploy.scenario.quantizer import PAPER_RADIO
from deploy.studies.compare import best_of, compared
from deploy.studies.engine.table import Table
from deploy.studies.schedulers import variant
from deploy.studies.study import Point, Study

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


def assumptions(study: Study, rivals: Sequence[str], slots: int) -> Table:
    """A row for each radio and scheduler. Ours name the rival that they are held against."""
    points = [
        Point({"radio": radio, "scheduler": name}, variant(config, name))
        for radio, (example, keys) in CELLS.items()
        for config in [configure(example, slots=slots, settings=keys)]
        for name in (*OURS, *rivals)
    ]
    table = Table(map(compared, study.measure(points, "full")), "{scheduler}, {radio}".format_map)
    frame = table.frame
    for row in table.rows:
        if row["scheduler"] not in OURS or row["failure"]:
            continue
        if len(others := frame[(frame.radio == row["radio"]) & frame.scheduler.isin(rivals)]):
            best = table.rows[best_of(others)]
            row["best_rival"] = best["scheduler"]
            rival_w = best["power_adjusted_w"]
            row["power_over_rival"] = row["power_adjusted_w"] / rival_w if rival_w else None
    return table
