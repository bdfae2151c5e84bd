"""The interface of every distribution in a result."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mam import validate
from mam.arrays import Floats, tail_sums
from mam.display import Printable, figure
from mam.errors import ModelError

PERCENTILES = (0.5, 0.9, 0.99, 0.999)
_LISTED_VALUES = 100

Evaluated = tuple[Floats, Floats, Floats]
"""P[X = n], P[X <= n] and P[X > n]. The second need only be accurate while it is small."""


class Distribution(Printable, ABC):
    """A distribution on 0, 1, 2, ... with the methods of scipy.stats, on numbers or arrays.

    Small probabilities keep their relative accuracy in both tails, and moments are sums over all values.
    """

    @abstractmethod
    def _evaluate(self, points: Floats) -> Evaluated:
        """At whole, finite, non-negative points."""

    @abstractmethod
    def _moment(self, order: int, centre: float) -> float:
        """E[(X - centre)^order]."""

    @abstractmethod
    def _largest(self) -> float:
        """The largest possible value."""

    def _probabilities(self, x: ArrayLike) -> Evaluated:
        points = _numbers(x, "x")
        whole = np.floor(points)
        inside = (points >= 0) & (points < math.inf)
        pmf, cdf, sf = (
            part.reshape(points.shape) for part in self._evaluate(np.where(inside, whole, 0.0).ravel())
        )
        small = cdf <= 0.5
        cdf, sf = np.where(small, cdf, 1 - sf), np.minimum(sf, 1.0)
        if not inside.all():
            cdf, sf = np.where(inside, cdf, points > 0), np.where(inside, sf, points < 0)
        return np.where(inside & (whole == points), np.minimum(pmf, 1.0), 0.0), cdf, sf

    def pmf(self, x: ArrayLike) -> Any:
        """P[X = x]."""
        return self._probabilities(x)[0][()]

    def cdf(self, x: ArrayLike) -> Any:
        """P[X <= x]."""
        return self._probabilities(x)[1][()]

    def sf(self, x: ArrayLike) -> Any:
        """P[X > x], summed over the tail itself."""
        return self._probabilities(x)[2][()]

    def ppf(self, q: ArrayLike) -> Any:
        """The smallest n with P[X <= n] >= q."""
        return self._first_where(q, lambda n, level: self.cdf(n) >= level, never=1.0)

    def isf(self, q: ArrayLike) -> Any:
        """The smallest n with P[X > n] <= q."""
        return self._first_where(q, lambda n, level: self.sf(n) <= level, never=0.0)

    def _first_where(self, q: ArrayLike, holds: Callable[[Floats, Floats], Any], never: float) -> Any:
        given = _numbers(q, "q")
        validate.refuse_entries((given < 0) | (given > 1), given, "q", "must be between 0 and 1")
        result = np.full(given.shape, -1.0)
        if (given == never).any():
            result[given == never] = self._largest()
        searched = (given > 0) & (given < 1)
        levels = given[searched]
        low, high = np.full(len(levels), -1.0), np.zeros(len(levels))
        while (short := ~holds(high, levels)).any():
            low[short], high[short] = high[short], 2 * high[short] + 1
        while (open_ := (low < (middle := np.floor((low + high) / 2))) & (middle < high)).any():
            reached = holds(middle, levels)
            low, high = np.where(open_ & ~reached, middle, low), np.where(open_ & reached, middle, high)
        result[searched] = high
        return result[()]

    def moment(self, order: int) -> float:
        """E[X^order]."""
        with np.errstate(over="ignore", invalid="ignore"):
            value = self._moment(validate.integer(order, "order"), 0.0)
        if math.isnan(value):
            raise ModelError(f"is so high that the sums overflow, got {order}", "order")
        return value

    def mean(self) -> float:
        return self.moment(1)

    def var(self) -> float:
        mean = self.mean()
        return max(0.0, self._moment(2, mean)) if mean < math.inf else math.inf

    def std(self) -> float:
        return math.sqrt(self.var())

    def to_dict(self) -> dict[str, Any]:
        """A summary for JSON: moments, percentiles, and the first probabilities and tails."""
        pmf, _, sf = self._probabilities(np.arange(_LISTED_VALUES + 1))
        percentiles = dict(zip(map(str, PERCENTILES), self.ppf(PERCENTILES).tolist(), strict=True))
        summary = {"mean": self.mean(), "var": self.var(), "std": self.std(), "ppf": percentiles}
        return {**summary, "pmf": pmf.tolist(), "sf": sf.tolist()}

    def __repr__(self) -> str:
        return f"<Distribution with mean {figure(self.mean())}>"


def _numbers(values: ArrayLike, key: str) -> Floats:
    try:
        result = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"must be a number or an array of numbers, got {validate.shown(values)}", key) from None
    validate.refuse_entries(np.isnan(result), result, key, "must be a number")
    return result


class FiniteDistribution(Distribution):
    """A distribution given by all its probabilities."""

    def __init__(self, pmf: Floats) -> None:
        self._pmf = np.append(pmf, 0.0)
        self._cdf = np.cumsum(self._pmf)
        self._sf = np.append(tail_sums(self._pmf)[1:], 0.0)

    def _evaluate(self, points: Floats) -> Evaluated:
        index = np.minimum(points, len(self._pmf) - 1).astype(np.int64)
        return self._pmf[index], self._cdf[index], self._sf[index]

    def _moment(self, order: int, centre: float) -> float:
        return table_moment(self._pmf, order, centre)

    def _largest(self) -> float:
        last = int(np.flatnonzero(self._pmf)[-1])
        underflowed = self._pmf[last] < 1e-250
        return len(self._pmf) - 2 if underflowed else last


def table_moment(pmf: Floats, order: int, centre: float) -> float:
    values = np.flatnonzero(pmf)
    return float(pmf[values] @ (values - centre) ** order)


def shifted_moment(moments: Floats, shift: float) -> float:
    """The highest moment of X + shift, from the moments 0, 1, ... of X."""
    order = len(moments) - 1
    return float(sum(math.comb(order, k) * np.float64(shift) ** (order - k) * moments[k] for k in range(order + 1)))
