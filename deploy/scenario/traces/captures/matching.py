"""Finds the packets of a capture that belong together: fragments, and copies of one packet."""

import numpy as np

from protocol.arrays import Bools, Floats, Ints

# A receiver waits this long for the fragments of a datagram (RFC 8200, 4.5).
_REASSEMBLY_S = 60
# A packet may wait this long between two interfaces of a host.
_FORWARDING_S = 5
# On one interface, a mirror port shows a packet again this soon.
_MIRROR_S = 0.005


def find_heads(datagrams: Ints, is_first: Bools, times_s: Floats) -> Ints:
    """For each fragment, the place of its datagram's first, which alone has the ports. That is its
    own place if the first was not captured.

    The first need not be captured first, and a datagram's name is used again, so the nearest in
    time is the one.
    """
    order = np.lexsort((times_s, datagrams))
    datagrams, is_first, times_s = datagrams[order], is_first[order], times_s[order]
    places = np.arange(len(order))
    before = np.maximum.accumulate(np.where(is_first, places, 0))
    after = np.minimum.accumulate(np.where(is_first, places, len(order) - 1)[::-1])[::-1]
    before_s, after_s = (
        np.where(
            is_first[other] & (datagrams[other] == datagrams), abs(times_s[other] - times_s), np.inf
        )
        for other in (before, after)
    )
    nearest = np.where(before_s <= after_s, before, after)
    heads = np.empty_like(places)
    heads[order] = order[np.where(np.minimum(before_s, after_s) <= _REASSEMBLY_S, nearest, places)]
    return heads


def find_originals(contents: Ints, interfaces: Ints, times_s: Floats) -> Ints:
    """For each packet the row where it was first seen, which is its own unless it is a copy.

    `contents` is a hash of what stays the same along a path. A source may also send equal packets.
    """
    order = np.lexsort((times_s, contents))
    places = np.arange(len(order))
    gaps_s = np.diff(times_s[order], prepend=-np.inf)
    gaps_s[1:][contents[order[1:]] != contents[order[:-1]]] = np.inf

    # Among equal packets, those on another interface than the first are copies.
    starts = np.maximum.accumulate(np.where(gaps_s > _FORWARDING_S, places, 0))
    is_copy = interfaces[order] != interfaces[order[starts]]
    # So is the second of just two that come at once.
    around_s = np.minimum(np.append(np.inf, gaps_s[:-1]), np.append(gaps_s[1:], np.inf))
    is_copy |= (gaps_s <= _MIRROR_S) & (around_s > np.maximum(10 * gaps_s, _MIRROR_S))

    originals = np.empty_like(places)
    originals[order] = order[np.maximum.accumulate(np.where(is_copy, 0, places))]
    return originals
