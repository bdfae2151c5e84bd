"""The infinite sequence of level vectors x_n = source_n + x_(n-1) R_1 + x_(n-2) R_2 + ..."""

import math
from dataclasses import dataclass

import numpy as np

from mam import limits
from mam.arrays import Floats, Ints, matrix_powers, padded, tail_sums
from mam.kernels import ramaswami
from mam.kernels.jit import NEGLIGIBLE, SMALLEST_CHECKED
from mam.lazy import lazy
from mam.solvers import far

_FIRST_LEVELS = 128
_TABLE_OPERATIONS = 5e8
_TABLE_ENTRIES = 1 << 21


@dataclass(frozen=True, eq=False)
class Table:
    """The first levels. `tails[n]` is x_n + x_(n+1) + ..., and has one more row than `values`."""

    values: Floats
    tails: Floats
    beyond: far.Geometric | far.Powers | None = None


class RenewalSequence:
    """Extends itself on demand: level by level at first, then by a closed form or by long strides.

    `weights`, `deficits` and `labels` describe I - R as `mam.kernels.ramaswami.geometric_sum` needs it.
    """

    def __init__(
        self, rates: Floats, weights: Floats, deficits: Floats, labels: Ints, source: Floats
    ) -> None:
        self.rates, self.source = rates, source
        self._row_sums = weights, deficits, labels
        self.closure = ramaswami.geometric_sum(rates.sum(axis=0), weights, deficits.copy(), labels)
        # Replaced whole, never changed, so that threads need no lock.
        self._table = Table(np.zeros((0, len(weights))), np.zeros((0, len(weights))))

    def with_source(self, source: Floats) -> "RenewalSequence":
        """The same recursion from another source."""
        other = object.__new__(RenewalSequence)
        vars(other).update(vars(self), source=source, _table=Table(source[:0], source[:0]))
        return other

    @lazy
    def _reversed_rates(self) -> tuple[Floats, Floats]:
        oldest_first = self.rates[::-1]
        weights, sums = (
            part.reshape(-1, len(self.closure)) for part in (oldest_first, oldest_first.cumsum(0))
        )
        return weights.T.copy(), sums.T.copy()

    def table(self, count: float) -> Table:
        """A table that either has `count` levels or says what lies beyond it."""
        table = self._table
        while len(table.values) < count:
            if len(table.values) and table.beyond is None:
                table = Table(table.values, table.tails, self._continuation(table))
            if table.beyond is not None:
                break
            table = self._doubled(table, count)
        if len(table.values) >= len(self._table.values):
            self._table = table
        return table

    def _doubled(self, table: Table, wanted: float) -> Table:
        start, size = table.values.shape
        count = max(2 * start, _FIRST_LEVELS if size < 256 else 16)
        limits.check_size(
            f"Reaching level {wanted:,.0f}",
            floats=6 * count * size,
            in_loops=count * min(count, len(self.rates)) * size**2,
            advice="Ask for a lower level",
        )
        values, tails = padded(table.values, count), padded(table.tails, count + 1)
        ramaswami.extend_levels(
            values.ravel(), tails.ravel(), start, self.source, *self._reversed_rates, self.closure
        )
        return Table(values, tails)

    def _continuation(self, table: Table) -> far.Geometric | far.Powers | None:
        """A way to every later level, if there is one that is as exact as going on level by level."""
        values, tails = table.values, table.tails
        count, size = values.shape
        if tails[-1].sum() < 1e4 * NEGLIGIBLE:
            return far.Geometric(0 * tails[-1], 1.0)
        lags = far.lags_that_matter(self.rates, self.source, values, tails)
        if lags > count // 2:
            return None
        visible = tails[-1] > SMALLEST_CHECKED
        if geometric := far.Geometric.fitted(
            values[-lags:, visible], tails[-lags - 1 : -1, visible], tails[-1]
        ):
            return geometric
        work = count * min(count, len(self.rates)) * size**2
        exhausted = count >= 1024 and (work > _TABLE_OPERATIONS or count * size >= _TABLE_ENTRIES)
        if exhausted and (lags == 1 or lags * size <= far.LARGEST_STRIDE):
            return far.Powers(self.rates[:lags], self.closure, values[-lags:])
        return None

    def at(self, levels: Floats) -> tuple[Floats, Floats]:
        """For each level n, as rows: x_n, and x_n + x_(n+1) + ..."""
        table = self.table(levels.max(initial=0) + 1)
        count = len(table.values)
        near = np.minimum(levels, count - 1).astype(np.int64)
        values, tails = table.values[near], table.tails[near]
        past = levels >= count
        if table.beyond is not None and past.any():
            values[past], tails[past] = table.beyond.at(levels[past] - count)
        return values, tails

    @lazy
    def total(self) -> Floats:
        total: Floats = self.source.sum(axis=0) @ self.closure
        return total

    def moments(self, order: int) -> Floats:
        """Row k is the sum over n of n^k x_n, for k from 0 to `order`."""
        exponents = np.arange(order + 1)[:, None]
        fed = np.arange(len(self.source), dtype=float) ** exponents @ self.source
        lagged = np.tensordot(np.arange(1.0, len(self.rates) + 1) ** exponents, self.rates, 1)
        moments: list[Floats] = []
        for k in range(order + 1):
            carried = sum(math.comb(k, j) * (moments[k - j] @ lagged[j]) for j in range(1, k + 1))
            moments.append((fed[k] + carried) @ self.closure)
        return np.array(moments)

    def steps_through(self, chain: Floats, stationary: Floats) -> Floats:
        """The sum over n of x_n (x) (I + chain + ... + chain^(n-1)), as an array [phase, from, to].

        The tails obey the same recursion as the levels, so the sum is a geometric series in the matrix
        R_1 (x) chain + R_2 (x) chain^2 + ... `stationary` is a positive stationary vector of `chain`.
        """
        size, states = len(self.closure), len(chain)
        terms = max(len(self.rates), len(self.source))
        limits.check_size("The means by class", floats=2 * terms * states**2 + 3 * (size * states) ** 2)
        powers = matrix_powers(chain, terms + 1)
        fed = padded(tail_sums(self.source)[1:], terms)
        fed[: len(self.rates)] += self.total @ tail_sums(self.rates)
        rate = np.tensordot(self.rates, powers[1 : len(self.rates) + 1], (0, 0)).transpose(0, 2, 1, 3)
        weights, deficits, labels = self._row_sums
        closure = ramaswami.geometric_sum(
            np.ascontiguousarray(rate).reshape(size * states, -1),
            np.kron(weights, stationary),
            np.kron(deficits, stationary),
            np.repeat(labels, states),
        )
        starts = np.tensordot(powers[:terms], fed, (0, 0)).transpose(0, 2, 1).reshape(states, -1)
        sums: Floats = (starts @ closure).reshape(states, size, states).transpose(1, 0, 2)
        return sums
