"""The distribution of the level in an infinite chain."""

import math

import numpy as np

from mam.arrays import Floats, tail_sums
from mam.chains.distribution import Distribution, Evaluated, shifted_moment, table_moment
from mam.solvers.renewal import RenewalSequence, Table


class LevelDistribution(Distribution):
    """The masses `head` of the first levels, and after them the sums of the vectors of `sequence`."""

    def __init__(self, head: Floats, sequence: RenewalSequence) -> None:
        self._head, self._sequence = head, sequence
        self._summed: tuple[Table, Evaluated] | None = None

    def _near(self, table: Table) -> Evaluated:
        summed = self._summed
        if summed is None or summed[0].values is not table.values:
            pmf = np.concatenate([self._head, table.values.sum(axis=1)])
            tails = table.tails.sum(axis=1)
            sf = np.concatenate([tail_sums(self._head[1:]) + tails[0], tails])
            self._summed = summed = table, (pmf, np.cumsum(pmf), sf)
        return summed[1]

    def _evaluate(self, points: Floats) -> Evaluated:
        highest = points.max(initial=0)
        table = self._sequence.table(max(1, highest + 1 - len(self._head)))
        near = self._near(table)
        count = len(near[0])
        index = np.minimum(points, count - 1).astype(np.int64)
        pmf, cdf, sf = (part[index] for part in near)
        if table.beyond is not None and highest >= count:
            past = points >= count
            steps = points[past] - count
            pmf[past] = table.beyond.at(steps)[0].sum(axis=1)
            cdf[past] += table.beyond.mass_before(steps + 1)
            sf[past] = table.beyond.at(steps + 1)[1].sum(axis=1)
        return pmf, cdf, sf

    def _moment(self, order: int, centre: float) -> float:
        repeating = self._sequence.moments(order).sum(axis=1)
        return table_moment(self._head, order, centre) + shifted_moment(repeating, len(self._head) - centre)

    def _largest(self) -> float:
        rates, source = self._sequence.rates, self._sequence.source
        links, reached = rates.any(axis=0), source.any(axis=0)
        for _ in range(len(links)):
            reached = reached @ links
        if reached.any():  # A walk through as many links as there are phases has a cycle.
            return math.inf
        table = self._sequence.table(len(source) + len(links) * len(rates))
        return float(np.flatnonzero(self._near(table)[0])[-1])
