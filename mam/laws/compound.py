"""Sums with slotted service times: the arrivals during one, and a series delayed by one.

Series are arrays whose first axis is the power of z. They end where their terms become negligible.
"""

import math

import numpy as np

from mam import limits
from mam.arrays import Floats, padded, tail_sums
from mam.kernels import series as kernels
from mam.kernels.jit import NEGLIGIBLE
from mam.laws.base import CountLaw
from mam.laws.counts import Deterministic, ShiftedGeometric


def trimmed(series: Floats, floor: float = NEGLIGIBLE) -> Floats:
    """Set the terms below `floor` to 0, and drop those at the end."""
    series[series < floor] = 0.0
    kept = series.ravel().nonzero()[0]
    return series[: kept[-1] // series[0].size + 1 if len(kept) else 1]


def added(left: Floats, right: Floats) -> Floats:
    result = padded(left, max(len(left), len(right)))
    result[: len(right)] += right
    return result


def stacked(series: list[Floats]) -> Floats:
    """Series of different lengths side by side, along a new last axis."""
    length = max(map(len, series))
    return np.stack([padded(one, length) for one in series], axis=-1)


def _times(left: Floats, right: Floats) -> Floats:
    limits.check_size("Counting the arrivals during a service", in_loops=len(left) * len(right))
    return trimmed(np.convolve(left, right))


def can_be_zero(law: CountLaw) -> bool:
    if isinstance(law, Deterministic | ShiftedGeometric):
        return law.mean == 0
    return bool(law.probabilities[0] > 0)


def arrivals_during(service: CountLaw, arrivals: Floats) -> tuple[Floats, Floats]:
    """The law of the arrivals during a service, and the expected number of its slots that start with so many.

    These are S(E(z)) and the sum over t of P[S > t] E(z)^t.
    """
    if isinstance(service, Deterministic):
        return _during_fixed(int(service.value), arrivals)
    if isinstance(service, ShiftedGeometric):
        ending, going_on = 1 / service.mean, (service.mean - 1) / service.mean
        change = ending + going_on * arrivals[1:].sum()
        rates, length = going_on * arrivals[1:] / change, 1024 + len(arrivals)
        while (slots := kernels.renewal(rates, length) / change)[-len(arrivals) :].max() > NEGLIGIBLE:
            length *= 2
            limits.check_size("Counting the arrivals during a service", in_loops=length * len(rates))
        return _times(ending * trimmed(slots), arrivals), trimmed(slots)
    return _during_listed(service.probabilities, arrivals)


def _during_fixed(duration: int, arrivals: Floats) -> tuple[Floats, Floats]:
    power, slots = np.ones(1), np.zeros(1)
    for bit in bin(duration)[2:]:
        power, slots = _times(power, power), added(slots, _times(power, slots))
        if bit == "1":
            power, slots = _times(power, arrivals), added(slots, power)
        power /= power.sum()  # Each squaring would double the rounding in the total.
    return power, slots


def _during_listed(service: Floats, arrivals: Floats) -> tuple[Floats, Floats]:
    """Evaluate both polynomials in E(z) by small and large steps (Paterson and Stockmeyer)."""
    stride = math.isqrt(len(service)) + 1
    powers = [np.ones(1)]
    for _ in range(stride):
        power = _times(powers[-1], arrivals)
        powers.append(power / power.sum())
    small = stacked(powers[:-1]).T
    results = []
    for coefficients in (service, tail_sums(service)[1:]):
        result = np.zeros(1)
        for chunk in padded(coefficients, stride * stride).reshape(stride, stride)[::-1]:
            result = added(_times(result, powers[-1]), chunk @ small)
        results.append(trimmed(result))
    return results[0], results[1]


def delayed(series: Floats, law: CountLaw, floor: float) -> Floats:
    """The product of each column of `series` with the law's series, as far as it is above `floor`."""
    columns = series.shape[1]
    what = f"The delay distribution with {law!r}"
    if isinstance(law, Deterministic):
        limits.check_size(what, floats=8 * (len(series) + law.value) * columns)
        return np.vstack([np.zeros((int(law.value), columns)), series])
    if isinstance(law, ShiftedGeometric):
        ratio = (law.mean - 1) / law.mean
        last = max(series[-1].max(), floor)
        spare = (math.log(last / floor) + 40) / math.log1p(1 / (law.mean - 1)) if ratio else 0
        limits.check_size(what, floats=8 * (len(series) + spare) * columns)
        length = len(series) + int(spare) + 2
        while (result := kernels.geometric_delay(np.ascontiguousarray(series), ratio, length))[
            -1
        ].max() > floor:
            length *= 2
            limits.check_size(what, floats=8 * length * columns)
        return result
    limits.check_size(what, in_loops=10 * series.size * len(law.probabilities))
    return np.stack([np.convolve(column, law.probabilities) for column in series.T], axis=1)
