"""Recursions on scalar series with non-negative terms."""

import math

import numpy as np

from mam.kernels.blas import dot
from mam.kernels.jit import NEGLIGIBLE, Floats, kernel


@kernel
def renewal(rates: Floats, length: int) -> Floats:
    """The first terms of 1 / (1 - rates[0] z - rates[1] z^2 - ...)."""
    result = np.zeros((length,))
    result[0] = 1.0
    for n in range(length):
        if result[n] > NEGLIGIBLE:
            later = result[n + 1 :]
            for k in range(len(rates) if len(rates) < len(later) else len(later)):
                later[k] += result[n] * rates[k]
    return result


@kernel
def geometric_delay(series: Floats, ratio: float, length: int) -> Floats:
    """The first terms of each column times (1 - ratio) z / (1 - ratio z)."""
    columns = series.shape[1]
    result = np.zeros((length, columns))
    for n in range(length - 1):
        for j in range(columns):
            value = ratio * result[n, j] + ((1.0 - ratio) * series[n, j] if n < len(series) else 0.0)
            result[n + 1, j] = value if value > NEGLIGIBLE else 0.0
    return result


@kernel
def poisson_mixture(means: Floats, weights: Floats, length: int) -> Floats:
    """The weighted sum of Poisson laws, all of which must be negligible from `length` on.

    Each law is built outward from its mode and then normalised, so no exponential amplifies a rounding.
    """
    result, terms = np.zeros((length,)), np.zeros((length,))
    for node in range(len(means)):
        mean, floor = means[node], min(1e-20, NEGLIGIBLE / weights[node])
        low = high = int(mean)
        terms[low] = mass = 1.0
        while low > 0 and terms[low] > floor:
            terms[low - 1] = terms[low] * (low / mean)
            low -= 1
            mass += terms[low]
        while high < length - 1 and terms[high] > floor:
            terms[high + 1] = terms[high] * (mean / (high + 1))
            high += 1
            mass += terms[high]
        scale = weights[node] / mass
        for k in range(low, high + 1):
            result[k] += scale * terms[k]
    return result


@kernel
def cross_levels(
    falls: Floats, first: Floats, second: Floats, split: int, count: int
) -> tuple[Floats, Floats]:
    """Balance the flows through each cut of a chain that falls by one level, as mantissas and exponents of 2.

    Levels below `split` fall with chance `falls[0]`, and `first` ends in their chances of ..., more than 1,
    and more than 0 arrivals. Later levels have `falls[1]` and `second`. Level 0 jumps as level 1 does.
    """
    mantissas, exponents, work = np.zeros((count,)), np.zeros((count,)), np.zeros((count,))
    # Near 2^-300 there is room for a step of 1e305 up, and for past levels that are as much larger.
    work[0], mantissas[0], shift = 2.0**-300, 1.0, 300.0
    for n in range(1, count):
        inflow, oldest = 0.0, n
        for law in range(2):
            tail = second if law else first
            start, stop = max(n - len(tail) + 1, split if law else 0, 1), n if law else min(n, split)
            if start < stop:
                inflow += dot(work[start:stop], tail[len(tail) - 1 - n + start :])
            if n <= len(tail) and law == (split == 0):
                inflow += work[0] * tail[len(tail) - n]
            oldest = min(oldest, max(n - len(tail), 0))
        work[n] = inflow / falls[int(n >= split)]
        mantissa, exponent = math.frexp(work[n])
        mantissas[n], exponents[n] = mantissa, exponent + shift if mantissa else -1e9
        if mantissa and not -340 < exponent < -260:
            step = min(max(-300 - exponent, -1000), 1000)
            for k in range(oldest, n + 1):
                work[k] *= 2.0**step
            shift -= step
    return mantissas, exponents
