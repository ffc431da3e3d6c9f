"""Says when the quantizer's end states have misjudged the power, and which quantizer would not."""

import math

import numpy as np

from basestation.station import Station
from deploy.scenario.bounds.quantizer import end_factors, fitted, group_gains_db
from protocol.arrays import Floats
from protocol.scenario import Scenario

# Every state stands at its lower edge, so some excess is part of the paper's model.
_TOLERATED = 1.5


def explain_saturation(station: Station) -> list[str]:
    setup = station.job.scenario
    starts = [ids.start for ids, _ in setup.numbered_groups()]
    reckoned = np.add.reduceat(station.statistics.measured.radiated, starts)  # [group, state]
    if not reckoned.any():
        return []
    gains_db = group_gains_db(setup, station.job.traces)
    true = (reckoned * end_factors(setup.cell, gains_db)).sum(axis=1)
    ratios = np.where(true > 0, reckoned.sum(axis=1) / np.maximum(true, 1e-300), 1.0)
    errors = np.maximum(ratios, 1 / ratios)
    if errors[worst := int(errors.argmax())] <= _TOLERATED:
        return []
    end, side = ("highest", "high") if ratios[worst] > 1 else ("lowest", "low")
    others = int((errors > _TOLERATED).sum()) - 1
    return [
        f"The quantizer saturates: group {setup.group[worst].name}"
        + f", like {others} more," * bool(others)
        + f" sends in the {end} channel state, whose gain is far from its true one, so its "
        f"radiated power is about {errors[worst]:.3g} times too {side}. "
        f"Use {_remedy(setup, gains_db)}."
    ]


def _remedy(setup: Scenario, gains_db: Floats) -> str:
    """The first quantizer whose ends are near enough, even if all power were spent in them."""
    for bits in range(setup.cell.state_bits, 7):
        factors = end_factors(fitted(setup, gains_db, bits), gains_db)
        if np.abs(np.log(factors)).max() < math.log(_TOLERATED):
            more = f" --set cell.state_bits={bits}" * (bits != setup.cell.state_bits)
            return f"--set cell.quantizer=fitted{more}"
    low, high = math.floor(np.quantile(gains_db, 0.05, axis=1).min()), math.ceil(gains_db.max())
    step = max(math.ceil((high - low) / 31), 1)
    states = [level for level in range(low, high + step, step) if abs(level) <= 200]
    edges, states_db = (",".join(map(str, levels)) for levels in (states[1:], states))
    return (
        "evenly spaced states: --set cell.quantizer=paper --set cell.state_bits=3 "
        f"--set 'cell.edges_db=[{edges}]' --set 'cell.states_db=[{states_db}]'"
    )
