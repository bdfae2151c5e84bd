"""Frozen distributions of scipy.stats as laws."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mam.arrays import Floats
from mam.errors import ModelError
from mam.kernels.jit import NEGLIGIBLE
from mam.laws.base import CountLaw
from mam.laws.counts import Pmf
from mam.laws.times import ByQuantiles


def _described(distribution: Any) -> str:
    if getattr(distribution, "numargs", 0):
        raise ModelError(
            f"needs the parameters of the distribution, as in scipy.stats.{distribution.name}(...)"
        )
    given = [
        *map(str, getattr(distribution, "args", ())),
        *(f"{k}={v}" for k, v in getattr(distribution, "kwds", {}).items()),
    ]
    return f"scipy.stats.{getattr(distribution, 'dist', distribution).name}({', '.join(given)})"


@dataclass(frozen=True, repr=False)
class SciPyCount(CountLaw):
    distribution: Any
    mean: float = field(init=False)

    def __post_init__(self) -> None:
        name, low = _described(self.distribution), self.distribution.support()[0]
        if np.ndim(low) or not (low >= 0 and float(low).is_integer()):
            raise ModelError(f"must be one law on 0, 1, 2, ..., but {name} starts at {low}")
        self._set(mean=float(self.distribution.mean()))

    def __repr__(self) -> str:
        return _described(self.distribution)

    def to_dict(self) -> dict[str, Any]:
        return Pmf(self.probabilities.tolist()).to_dict()

    def _weights(self) -> Floats:
        high = self.distribution.support()[1]
        terms = 256
        while terms <= high and (terms < 2 * self.mean or self.distribution.pmf(terms) > NEGLIGIBLE):
            terms *= 2
            self._check_terms(terms)
        if high < 1e6:  # A listed law can have gaps.
            terms = int(high)
        weights: Floats = self.distribution.pmf(np.arange(min(terms, high) + 1))
        if abs(weights.sum() - 1) > 1e-9:
            raise ModelError(f"{self!r} has only {weights.sum():.9g} of its mass on 0, 1, ..., {terms}")
        return weights


@dataclass(frozen=True, repr=False)
class SciPyTime(ByQuantiles):
    distribution: Any
    mean: float = field(init=False)

    def __post_init__(self) -> None:
        name, (low, high) = _described(self.distribution), self.distribution.support()
        if np.ndim(low) or not low >= 0:
            raise ModelError(f"must be one law of non-negative times, but {name} starts at {low}")
        if high == math.inf and not math.isclose(
            self.distribution.sf(self._upper(np.array([1e-20])))[0], 1e-20, rel_tol=1e-9
        ):
            raise ModelError(
                f"needs a law with an accurate tail, but SciPy loses the tail of {name} below 1e-16. "
                "Use one of mam's own laws, or empirical samples."
            )
        self._set(mean=self.moment(1))

    def __repr__(self) -> str:
        return _described(self.distribution)

    def to_dict(self) -> dict[str, Any]:
        """A description only: a model file cannot name a SciPy distribution."""
        return {"scipy": repr(self)}

    def moment(self, order: int) -> float:
        if order > 2:
            value = float(self.distribution.moment(order))
        else:
            mean = float(self.distribution.mean())
            value = mean**order + (float(self.distribution.var()) if order == 2 else 0.0)
        return value if value >= 0 else math.inf  # SciPy gives NaN for some moments that diverge.

    def _lower(self, p: Floats) -> Floats:
        return self._inverse(lambda times: self.distribution.cdf(times) >= p, p)

    def _upper(self, p: Floats) -> Floats:
        return self._inverse(lambda times: self.distribution.sf(times) <= p, p)

    def _inverse(self, reached: Any, p: Floats) -> Floats:
        """Bisect on the bits of the time: many of SciPy's own quantile functions stop at 1e-16 or 1e-8."""
        ends = np.minimum(self.distribution.support(), 1e300).view(np.int64)
        low, high = np.full(p.shape, ends[0]), np.full(p.shape, ends[1])
        with np.errstate(all="ignore"):
            while p.size and (high - low).max() > 1:
                middle = low + (high - low) // 2
                there = reached(middle.view(np.float64))
                low, high = np.where(there, low, middle), np.where(there, middle, high)
        return high.view(np.float64)
