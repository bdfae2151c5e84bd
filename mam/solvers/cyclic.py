"""Cyclic reduction for M/G/1-type chains, with no subtraction.

Bini and Meini, "On the solution of a nonlinear matrix equation arising in queueing problems".
"""

import numpy as np

from mam.arrays import Floats
from mam.kernels import graph, gth, reduction


def cyclic_reduction(jumps: Floats, reach: int, most_terms: int, cutoff: float) -> tuple[Floats, int]:
    """The ladder of first passages, and the number of steps.

    Jumps longer than `most_terms` groups of levels, or rarer than `cutoff`, are shortened, not dropped. The
    caller checks that this did no harm.
    """
    size, width = jumps.shape[1], reach * jumps.shape[1]
    chain = _grouped(jumps, reach, most_terms)
    down = chain[:width].copy()
    lowest = np.concatenate([chain[width:], 0 * down])  # The flows out of the lowest level.
    labels = graph.closed_classes(chain.reshape(-1, width, width).sum(axis=0))[0]
    steps = 0
    while steps < reduction.MOST_STEPS:
        chain = chain[: reduction.shorten(chain, most_terms, cutoff)]
        lowest = lowest[: reduction.shorten(lowest, most_terms, cutoff)]
        rises = lowest[width:].reshape(-1, width, width).sum(axis=(0, 2))
        if reduction.settle(lowest[:width], rises, chain[:width], labels):
            break
        even, odd = _split(chain)
        crossing = reduction.series_quotient(even, odd, most_terms, cutoff)
        chain = reduction.series_product(even, crossing)
        chain[width : width + len(odd)] += odd
        even, odd = _split(lowest)
        lowest = reduction.series_product(odd, crossing)
        lowest[: len(even)] += even
        steps += 1
    passage = gth.invert(lowest[:width], down.sum(axis=1))[:size] @ down
    return passage.reshape(size, reach, size).transpose(1, 0, 2)[::-1].copy(), steps


def _split(series: Floats) -> tuple[Floats, Floats]:
    """The even and the odd terms."""
    width = series.shape[1]
    terms = series.reshape(-1, width, width)
    return terms[::2].copy().reshape(-1, width), terms[1::2].copy().reshape(-1, width)


def _grouped(jumps: Floats, reach: int, most_terms: int) -> Floats:
    """The blocks down, local, up by 1, ... of the chain on groups of `reach` levels, on top of each other."""
    size = jumps.shape[1]
    terms = max(3, (len(jumps) + reach - 2) // reach + 1)
    kept = min(terms, most_terms)
    series = np.empty((kept, reach, size, reach, size))
    shifted = np.zeros((terms * reach + reach, size, size))
    shifted[reach : reach + len(jumps)] = jumps
    for offset in range(reach):
        groups = shifted[reach - offset :][: terms * reach].reshape(terms, reach, size, size).swapaxes(1, 2)
        series[:, offset] = groups[:kept]
        series[-1, offset] += groups[kept:].sum(axis=0)
    return series.reshape(-1, reach * size)
