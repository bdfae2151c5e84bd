"""The law of the arrivals in a slot, from the counts in consecutive slots."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mam.arrays import Floats, Ints, padded
from mam.kernels.hidden_counts import expected_counts
from mam.laws.base import CountLaw, Law
from mam.laws.counts import Bernoulli, Binomial, Geometric, NegativeBinomial, Pmf, Poisson
from mam.laws.slot_arrivals import MarkovModulated, SlottedMMPP

_LAGS = 10
_PILOT_SLOTS = 20_000
_TINY = 1e-9


class Fitted(NamedTuple):
    law: Law
    estimates: dict[str, tuple[float, float]]
    """By key of the law: the value and its standard error."""


def correlation(values: Floats) -> tuple[float, float]:
    """The lag-1 autocorrelation, and the p-value of Ljung and Box's test on the first ten."""
    from scipy.special import chdtrc

    centred, count = values - values.mean(), len(values)
    lags, spread = np.arange(1, min(_LAGS, count // 5) + 1), np.einsum("i,i", centred, centred)
    if not len(lags) or spread <= 1e-20 * count * values.mean() ** 2:
        return 0.0, 1.0
    found = np.array([np.einsum("i,i", centred[lag:], centred[:-lag]) for lag in lags]) / spread
    return float(found[0]), float(chdtrc(len(lags), count * (count + 2) * (found**2 / (count - lags)).sum()))


def independent(counts: Ints) -> Fitted:
    """The family with the best Bayesian information criterion, with parameters from the moments."""
    slots, seen = len(counts), np.bincount(counts)
    shares, values, most = seen / slots, np.arange(len(seen)), len(seen) - 1
    mean = float(shares @ values)
    variance, fourth = (float(shares @ (values - mean) ** order) for order in (2, 4))
    by_mean = {"mean": (mean, math.sqrt(variance / slots))}
    options = [Fitted(Poisson(mean), by_mean), Fitted(Geometric(mean), by_mean)]
    if most == 1:
        return Fitted(Bernoulli(mean), by_mean)
    if variance > mean * (1 + 1e-6):
        by_variance = {"variance": (variance, math.sqrt(max(fourth - variance**2, 0) / slots))}
        options.append(Fitted(NegativeBinomial(mean, variance), by_mean | by_variance))
    elif variance < mean:
        options.append(Fitted(Binomial(max(most, round(mean**2 / (mean - variance))), mean), by_mean))
    listed = {
        f"p[{k}]": (share, math.sqrt(share * (1 - share) / slots)) for k, share in enumerate(shares.tolist())
    }
    options.append(Fitted(Pmf(shares.tolist()), by_mean | listed))

    def criterion(option: Fitted) -> float:
        assert isinstance(option.law, CountLaw)
        chances = np.maximum(padded(option.law.probabilities, len(seen)), 1e-300)
        free = most if isinstance(option.law, Pmf) else len(option.law.to_dict()) - 1
        return float(free * math.log(slots) - 2 * seen @ np.log(chances))

    return min(options, key=criterion)


class _Family(NamedTuple):
    law: Callable[[float], CountLaw]
    variance: Callable[[Floats], Floats]
    highest: float


def modulated(counts: Ints) -> Fitted:
    """Two hidden phases with one family of laws, by maximum likelihood. Errors are from the observed information."""
    from scipy.optimize import minimize

    most, mean = int(counts.max()), float(counts.mean())
    families = [_Family(lambda m: Binomial(most, m), lambda m: m * (1 - m / most), most * (1 - _TINY))]
    if most > 1 and counts.var() > mean:
        families = [_Family(Poisson, lambda m: m, most), _Family(Geometric, lambda m: m * (1 + m), most)]

    def cost(x: Floats, family: _Family, data: Ints) -> tuple[float, Floats]:
        """Of the chances to leave each phase and their means: minus the log-likelihood, and its gradient."""
        laws = np.maximum([padded(family.law(own).probabilities, most + 1) for own in x[2:]], 1e-50)
        likelihood, moves, slots = expected_counts(data, laws, np.array(x[:2]))
        by_leaving = moves[[0, 1], [1, 0]] / x[:2] - moves.diagonal() / (1 - x[:2])
        by_mean = (slots @ np.arange(most + 1) - slots.sum(axis=1) * x[2:]) / family.variance(x[2:])
        return -likelihood, -np.append(by_leaving, by_mean)

    def best(start: Floats, scale: Floats, family: _Family, data: Ints) -> tuple[float, Floats]:
        def scaled(y: Floats) -> tuple[float, Floats]:
            value, gradient = cost(y * scale, family, data)
            return value, gradient * scale

        bounds = np.column_stack([_TINY / scale, _highest(family) / scale])
        options = {"ftol": 1e-3 / len(data), "maxiter": 100}
        found = minimize(scaled, start / scale, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return found.fun, np.clip(found.x * scale, _TINY, _highest(family))

    pilot, tries = counts[:_PILOT_SLOTS].copy(), []
    leaving = 0.1 if correlation(counts[:_PILOT_SLOTS] * 1.0)[0] > 0 else 0.8
    for family in families:
        start = np.array([leaving, leaving, mean / 2, min(1.5 * mean, (mean + most) / 2)])
        tries.append((*best(start, start / math.sqrt(len(pilot)) * 10, family, pilot), family))
    _, x, family = min(tries, key=lambda found: found[0])
    x = best(
        x, np.maximum(x, [1e-3, 1e-3, mean / 10, mean / 10]) / math.sqrt(len(counts)) * 10, family, counts
    )[1]
    x = x if x[2] <= x[3] else x[[1, 0, 3, 2]]

    free, gradient = (
        np.flatnonzero((x > 2 * _TINY) & (x < _highest(family) - _TINY)),
        cost(x, family, counts)[1],
    )
    steps = -1e-5 * x
    information = np.array(
        [(cost(x + steps * (np.arange(4) == k), family, counts)[1] - gradient)[free] / steps[k] for k in free]
    )
    errors = np.zeros(4)
    if len(free):
        information = (information + information.T) / 2
        certain = np.linalg.eigvalsh(information).min() > 0
        errors[free] = np.sqrt(np.linalg.inv(information).diagonal()) if certain else math.inf
    x[2:] = np.where(x[2:] <= 2 * _TINY, 0.0, x[2:])
    transition: Any = [[1 - x[0], x[0]], [x[1], 1 - x[1]]]
    names = ["transition[0][1]", "transition[1][0]", "means[0]", "means[1]"]
    law: Law = SlottedMMPP(transition, x[2:].tolist())
    if family.law is not Poisson:
        law, names[2:] = (
            MarkovModulated(transition, [*map(family.law, x[2:])]),
            ["laws[0].mean", "laws[1].mean"],
        )
    return Fitted(law, dict(zip(names, zip(x.tolist(), errors.tolist(), strict=True), strict=True)))


def _highest(family: _Family) -> Floats:
    return np.array([1 - _TINY, 1 - _TINY, family.highest, family.highest])
