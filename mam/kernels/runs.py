"""Runs of distinct classes at the front of a queue."""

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
