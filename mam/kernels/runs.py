"""Runs of distinct classes at the front of a queue, and the slot transitions that they give."""

import numpy as np

from mam.kernels.jit import Floats, kernel


@kernel
def distinct_runs(transition: Floats) -> tuple[Floats, Floats]:
    """Two arrays indexed by [run length - 1, class of the first customer, another class].

    `ended`: the longest run of distinct classes has this length, and the customer who ends it this class.
    `distinct`: this many customers are distinct, and the last of them has this class.

    The recursion is over sets of classes seen, not over their orders.
    """
    count = len(transition)
    ended, distinct = np.zeros((count, count, count)), np.zeros((count, count, count))
    reached = np.zeros((1 << count, count))
    for first in range(count):
        reached[1 << first, first] = 1.0
        for seen in range(1 << count):
            if not seen >> first & 1:
                continue
            length = 0
            for member in range(count):
                length += seen >> member & 1
            for last in range(count):
                weight = reached[seen, last]
                if weight == 0.0:
                    continue
                reached[seen, last] = 0.0
                distinct[length - 1, first, last] += weight
                for following in range(count):
                    if seen >> following & 1:
                        ended[length - 1, first, following] += weight * transition[last, following]
                    else:
                        reached[seen | 1 << following, following] += weight * transition[last, following]
    return ended, distinct


@kernel
def slot_blocks(ended: Floats, emptied: Floats, arrivals: Floats) -> tuple[Floats, Floats]:
    """One slot: a run leaves, then the arrivals join.

    `emptied[n]` is the block for all of n customers leaving. Returns the repeating blocks, from the longest
    fall up, and for each level below that fall the flows [level * classes + class, target level, class].
    """
    reach, count, _ = ended.shape
    jumps = np.zeros((reach + len(arrivals) + 1, count, count))
    boundary = np.zeros((reach * count, reach + len(arrivals), count))
    for batch in range(len(arrivals)):
        for i in range(count):
            for j in range(count):
                for length in range(1, reach + 1):
                    flow = arrivals[batch] * ended[length - 1, i, j]
                    jumps[reach - length + batch, i, j] += flow
                    for level in range(length + 1, reach):
                        boundary[level * count + i, level - length + batch, j] += flow
                    boundary[(length - 1) * count + i, batch, j] += arrivals[batch] * emptied[length - 1, i, j]
    return jumps, boundary
