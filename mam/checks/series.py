"""Truncated power series in high precision, so that a printed formula can be expanded as it stands."""

from collections.abc import Callable
from typing import Any

import mpmath

mp = mpmath.mp.clone()
mp.dps = 400
"""Dividing by a series with a root inside the unit disk loses digits at every term."""

Number = Any
Formula = Callable[[Any], Any]


class Series:
    def __init__(self, terms: list[Number]) -> None:
        self.terms = terms

    def _like(self, other: Any) -> list[Number]:
        return (
            other.terms if isinstance(other, Series) else [mp.mpf(other)] + [mp.zero] * (len(self.terms) - 1)
        )

    def __add__(self, other: Any) -> "Series":
        return Series([a + b for a, b in zip(self.terms, self._like(other), strict=False)])

    def __neg__(self) -> "Series":
        return self * -1

    def __sub__(self, other: Any) -> "Series":
        return self + -other

    def __rsub__(self, other: Any) -> "Series":
        return -self + other

    def __mul__(self, other: Any) -> "Series":
        if not isinstance(other, Series):
            return Series([term * other for term in self.terms])
        count = min(len(self.terms), len(other.terms))
        return Series([mp.fdot(self.terms[: n + 1], other.terms[n::-1]) for n in range(count)])

    def __truediv__(self, other: Any) -> "Series":
        top, bottom = self.terms, self._like(other)
        while abs(bottom[0]) < 1e-200:  # A removable singularity.
            top, bottom = top[1:], bottom[1:]
        quotient: list[Number] = []
        for n in range(min(len(top), len(bottom))):
            quotient.append((top[n] - mp.fdot(quotient, bottom[n:0:-1])) / bottom[0])
        return Series(quotient)

    def __rtruediv__(self, other: Any) -> "Series":
        return Series(self._like(other)) / self

    def __pow__(self, exponent: Number) -> "Series":
        if isinstance(exponent, int):
            half = self ** (exponent // 2) if exponent else Series(self._like(1))
            return half * half * (self if exponent % 2 else 1)
        slope = Series([n * term for n, term in enumerate(self.terms)]) / self
        log = [mp.log(self.terms[0])] + [term / n for n, term in enumerate(slope.terms) if n]
        return (Series(log) * exponent).exp()

    def exp(self) -> "Series":
        slope = [n * term for n, term in enumerate(self.terms)]
        result = [mp.exp(self.terms[0])]
        for n in range(1, len(slope)):
            result.append(mp.fdot(result, slope[n:0:-1]) / n)
        return Series(result)

    __radd__ = __add__
    __rmul__ = __mul__


def exp(value: Any) -> Any:
    return value.exp() if isinstance(value, Series) else mp.exp(value)


def expand(formula: Formula, count: int, around: float = 0.0) -> list[Number]:
    """The first `count` Taylor coefficients."""
    spare = 4
    variable = Series([mp.mpf(around), mp.one] + [mp.zero] * (count + spare))
    terms: list[Number] = formula(variable).terms[:count]
    return terms


def probabilities(pgf: Formula, count: int) -> list[float]:
    return [float(term) for term in expand(pgf, count)]


def factorial_moments(pgf: Formula) -> tuple[Number, Number]:
    """The first and the second derivative at 1."""
    _, first, second = expand(pgf, 3, 1.0)
    return first, 2 * second


def root(function: Formula, low: Number, high: Number) -> Number:
    """A zero between two points where the signs differ."""
    low, high = mp.mpf(low), mp.mpf(high)
    if function(low) == 0 or function(high) == 0:
        return low if function(low) == 0 else high
    rising = function(high) > 0
    for _ in range(200):
        middle = (low + high) / 2
        low, high = (low, middle) if (function(middle) > 0) == rising else (middle, high)
    return mp.findroot(function, (low, high), verify=False)
