"""A UE's delay distribution, as counts of packets in bounded memory, and its quantiles."""

from collections.abc import Mapping

# The shares of packets, in thousandths, at which a UE reports its delay distribution.
DELAY_QUANTILES = (10, 50, 100, 200, 300, 400, 500, 600, 700, 800, 900, 950, 980, 990, 999, 1000)
# Delays below 2^this slots are counted exactly. Longer ones keep this many leading bits.
EXACT_BITS = 10


def rounded_delay(delay_slots: int) -> int:
    dropped = max(delay_slots.bit_length() - EXACT_BITS, 0)
    return delay_slots >> dropped << dropped


def quantiles_of(packets_by_delay: Mapping[int, int]) -> tuple[int, ...]:
    """For each of DELAY_QUANTILES, the least delay that that share of packets kept within."""
    quantiles: list[int] = []
    seen, packets = 0, sum(packets_by_delay.values())
    for delay in sorted(packets_by_delay):
        seen += packets_by_delay[delay]
        for share in DELAY_QUANTILES[len(quantiles) :]:
            if seen * 1_000 >= share * packets:
                quantiles.append(delay)
    return tuple(quantiles)
