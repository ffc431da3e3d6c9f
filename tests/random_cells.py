"""Runs standing bids, with no setting, on random cells that another scheduler can serve.

    python -m tests.random_cells [FIRST_SEED [CELLS]]

A cell follows from its seed. It counts if `pds` or M-LWDF meets all of its targets.
"""

import math
import random
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import count

import slotbid
from deploy.scenario.config import configure
from deploy.scenario.prepare import prepare

MIN_SHARE_MET, MAX_MEDIAN_POWER_RATIO = 0.95, 1.1


def log_uniform(draw, low, high):
    return math.exp(draw.uniform(math.log(low), math.log(high)))


def random_rates(draw):
    top = round(log_uniform(draw, 3, 255))
    evenly = range(0, top + 1, max(top // draw.choice([3, 7, 15, 31]), 1))
    doubling = [0, *(2**k for k in range(top.bit_length())), top]
    some = [0, 1, top, *(draw.randint(1, top) for _ in range(5))]
    return sorted(set(draw.choice([range(8), evenly, doubling, some])))[:64]


def random_channel(draw, slot_ms):
    channel = {"model": draw.choice(["rayleigh", "rayleigh", "rician"])}
    channel["mean_db"] = round(draw.uniform(-8, 8), 1)
    if draw.random() < 0.35:  # a fade lasts from a few slots to a few hundred
        channel["doppler_hz"] = round(log_uniform(draw, 2, 100) / slot_ms, 1)
    return channel


def random_traffic(draw, slot_ms, fragment_bits, top_rate, fragments_per_slot):
    """Packets take from a twentieth of a slot at the top rate to ten slots."""
    bits = max(round(log_uniform(draw, 0.05, 10) * top_rate * fragment_bits), 8)
    per_ms = fragments_per_slot / math.ceil(bits / fragment_bits) / slot_ms
    sizes = {"packet_bits": bits}
    if draw.random() < 0.4:
        sizes = {"pareto_mode_bits": bits // 2, "pareto_cutoff_bits": 5 * bits // 2}
    on_ms = round(log_uniform(draw, 5, 100)) * slot_ms
    poisson = {"model": "poisson", "packets_per_ms": per_ms, **sizes}
    bursts = poisson | {"model": "on-off", "packets_per_ms": 3 * per_ms}
    bursts |= {"on_ms": on_ms, "off_ms": 2 * on_ms}
    periodic = {"model": "periodic", "period_ms": 1 / per_ms, "packet_bits": bits}
    return draw.choice([poisson, poisson, bursts, periodic])


def random_cell(seed):
    """Its load is from 5 to 90 % of its capacity."""
    draw = random.Random(seed)
    slot_ms = draw.choice([0.125, 0.25, 0.5, 1, 1, 2, 5])
    fragment_bits, rates = round(log_uniform(draw, 40, 8_000)), random_rates(draw)
    top_efficiency = log_uniform(draw, 0.7, 6)  # bit/s/Hz
    cell = {"slot_ms": slot_ms, "fragment_bits": fragment_bits, "rates": rates}
    cell["bandwidth_mhz"] = round(rates[-1] * fragment_bits / slot_ms / top_efficiency / 1e3, 4)
    cell["peak_power_w"] = round((2**top_efficiency - 1) * log_uniform(draw, 1, 60), 2)
    groups, load_share = [], draw.uniform(0.05, 0.9)
    for _ in range(draw.choice([1, 1, 2, 2, 3])):
        group = {"count": round(log_uniform(draw, 1, 12))}
        group["delay_ms"] = round(log_uniform(draw, 3, 300)) * slot_ms
        group["channel"] = random_channel(draw, slot_ms)
        if draw.random() < 0.35:
            group["buffer_packets"] = round(log_uniform(draw, 3, 100))
        groups.append((group, log_uniform(draw, 0.1, 1) / group["count"], draw.random()))

    def with_load(factor):
        radio = (slot_ms, fragment_bits, rates[-1])
        loaded = [
            group | {"traffic": random_traffic(random.Random(its_seed), *radio, factor * weight)}
            for group, weight, its_seed in groups
        ]
        slots = max(10_000, round(50 * max(group["delay_ms"] for group in loaded) / slot_ms))
        return {"seed": seed, "slots": slots, "cell": cell, "group": loaded}

    return with_load(load_share / prepare(configure(with_load(1))).bounds.capacity_share)


def meets_all(summary):
    return summary["targets_met"] == summary["targets"]


def trial(seed):
    """Whether standing bids meet every target, and their power over that of `pds` if it does.

    None for a cell that does not count.
    """
    table = random_cell(seed)
    try:
        pds = slotbid.run(table)
        if not (meets_all(pds) or meets_all(slotbid.run(table, policy="m-lwdf"))):
            return None
    except slotbid.RunError:  # a queue has overflowed
        return None
    standing = slotbid.run(table, signalling="standing")
    ratio = standing["power_mean_w"] / pds["power_mean_w"] if meets_all(pds) else None
    return meets_all(standing), ratio


def main(first_seed=0, cells=100):
    results, seeds = {}, count(first_seed)
    with ProcessPoolExecutor() as pool:
        while len(results) < cells:
            batch = [next(seeds) for _ in range(cells - len(results))]
            trials = zip(batch, pool.map(trial, batch), strict=True)
            results |= {seed: result for seed, result in trials if result}
    missed = [seed for seed, (is_met, _) in results.items() if not is_met]
    ratios = sorted(ratio for _, ratio in results.values() if ratio)
    median = statistics.median(ratios)
    print(f"Of the seeds {first_seed} to {batch[-1]}, {cells} cells count.")
    print(f"Standing bids meet every target in {cells - len(missed)}. Missed: {missed}")
    print(f"pds meets them in {len(ratios)}. There, the power over that of pds has", end=" ")
    print(f"a median of {median:.3f}, and runs from {ratios[0]:.2f} to {ratios[-1]:.2f}.")
    return len(missed) > (1 - MIN_SHARE_MET) * cells or median > MAX_MEDIAN_POWER_RATIO


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
