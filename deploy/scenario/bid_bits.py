"""Turns `cell.bid_bits` into the rates that so many bits stand for."""

import math
from collections.abc import Mapping

from msgspec.structs import replace

from deploy.scenario.bounds.load import peak_load
from protocol.errors import InputError
from protocol.notes import Note
from protocol.radio import bits_for
from protocol.scenario import MAX_RATE, CellSettings, Samples, Scenario


def codebook(bits: int, load: float) -> tuple[int, ...]:
    """The rates for bids of `bits` bits on a band that carries `load` fragments a slot.

    One UE sends in each slot, so winning rates must average the load. If the bits can count from 0
    to 1.4 times the load, they count. Otherwise the rates above 0 are spread evenly from 0.8 to
    1.4 times the load, and a single rate stands midway. The top rate is always above the load.
    """
    enough = math.floor(load) + 1
    levels, low, top = 2**bits - 1, round(0.8 * load), max(round(1.4 * load), enough)
    if levels >= top:
        return tuple(range(levels + 1))
    if levels == 1:
        return 0, max(math.ceil((low + top) / 2), enough)
    low = min(max(low, 1), top - levels + 1)
    return 0, *(low + (top - low) * n // (levels - 1) for n in range(levels))


def with_rates(setup: Scenario, traces: Mapping[str, Samples]) -> tuple[Scenario, list[Note]]:
    """`cell.rates` may still leave some of the codebook out, as it does for a tuned baseline."""
    cell, notes = setup.cell, list[Note]()
    if (bits := cell.bid_bits) is None:
        return setup, notes
    rates = codebook(bits, peak_load(setup, traces) / cell.subbands)
    if rates[-1] > MAX_RATE:
        raise InputError(
            f"cell.bid_bits would need a rate of {rates[-1]:,} fragments a slot for this load, and "
            f"the limit is {MAX_RATE}; raise cell.fragment_bits, or lower the load"
        )
    if cell.rates not in (rates, CellSettings().rates):
        if not {*cell.rates} <= {*rates}:
            raise InputError(
                f"cell.bid_bits = {bits} stands for the rates {list(rates)}, and cell.rates lists "
                "others; give one of the two keys"
            )
        rates = cell.rates
    if cell.scheme.has_reports:
        text = (
            f"cell.bid_bits does not apply to {cell.scheme.words}, which have a width of their "
            "own. It sets only the rates that a grant can name."
        )
        notes.append(Note(text))
    elif (used := bits_for(len(rates))) < bits:
        text = f"cell.rates leaves some rates out, and needs only {used} of the {bits} bits."
        notes.append(Note(text))
    return replace(setup, cell=replace(cell, rates=rates, bid_bits=None)), notes
