"""The steady states of level-structured chains."""

from abc import ABC, abstractmethod
from itertools import accumulate

import numpy as np

from mam import validate
from mam.arrays import Floats, matrix_powers, padded, read_only, tail_sums
from mam.chains.distribution import Distribution, FiniteDistribution
from mam.chains.level_distribution import LevelDistribution
from mam.display import Printable, figure
from mam.kernels import ramaswami
from mam.lazy import lazy
from mam.solvers.diagnostics import Diagnostics
from mam.solvers.infinite import InfiniteState


class LevelSolution(Printable, ABC):
    """The steady state of a chain whose states are a level and a phase."""

    def __init__(self, boundary: Floats, sizes: tuple[int, ...], diagnostics: Diagnostics) -> None:
        self._boundary, self._sizes, self._diagnostics = boundary, sizes, diagnostics
        self._offsets = (0, *accumulate(sizes))

    @property
    def diagnostics(self) -> Diagnostics:
        return self._diagnostics

    @property
    @abstractmethod
    def levels(self) -> Distribution:
        """The distribution of the level."""

    @abstractmethod
    def _repeating(self, levels: Floats) -> tuple[Floats, Floats]:
        """The vectors of these repeating levels, counted from 0, and their sums with all higher levels."""

    @abstractmethod
    def _repeating_steps_through(self, chain: Floats, stationary: Floats) -> Floats:
        """`_steps_through` for the repeating levels alone, counted from 0."""

    def level(self, n: int) -> Floats:
        """The probability of each phase of level n."""
        n = validate.integer(n, "n")
        if n < len(self._sizes):
            return self._boundary[self._offsets[n] : self._offsets[n + 1]].copy()
        vector: Floats = self._repeating(np.array([n - len(self._sizes)], dtype=float))[0][0]
        return vector

    def _head(self) -> Floats:
        return np.add.reduceat(self._boundary, self._offsets[:-1])

    def _rows(self, count: int) -> tuple[Floats, Floats]:
        """The first `count` level vectors and their tails, where all levels have the same phases."""
        head = self._boundary.reshape(len(self._sizes), -1)
        values, tails = self._repeating(np.arange(max(1.0, count - len(head))))
        return np.vstack([head, values])[:count], np.vstack([tail_sums(head) + tails[0], tails])[:count]

    def _steps_through(self, chain: Floats, stationary: Floats) -> Floats:
        """The sum over n of level(n) @ (I + chain + ... + chain^(n-1))."""
        lead = len(self._sizes)
        powers = matrix_powers(chain, lead + 1)
        head = np.einsum("ni,nij->j", self._rows(lead + 1)[1][1:], powers[:lead])
        result: Floats = head + self._repeating_steps_through(chain, stationary) @ powers[lead]
        return result

    def __repr__(self) -> str:
        empty, mean = figure(self.levels.pmf(0)), figure(self.levels.mean())
        return f"P[level 0]: {empty}\nmean level: {mean}\n{self.diagnostics}"


class InfiniteSolution(LevelSolution):
    def __init__(self, state: InfiniteState, sizes: tuple[int, ...]) -> None:
        super().__init__(state.boundary, sizes, state.diagnostics)
        self._sequence, self._ladder = state.repeating, state.passage.ladder

    @property
    def G(self) -> Floats:
        """G[i, j]: the chance that the first passage below a level, from phase i, ends in phase j."""
        return read_only(self._ladder.sum(axis=0))

    @lazy
    def _distribution(self) -> Distribution:
        return LevelDistribution(self._head(), self._sequence)

    @property
    def levels(self) -> Distribution:
        return self._distribution

    def _repeating(self, levels: Floats) -> tuple[Floats, Floats]:
        return self._sequence.at(levels)

    def _repeating_steps_through(self, chain: Floats, stationary: Floats) -> Floats:
        sums: Floats = np.einsum("iij->j", self._sequence.steps_through(chain, stationary))
        return sums


class QBDSolution(InfiniteSolution):
    @property
    def R(self) -> Floats:
        """The matrix with level(n + 1) = level(n) @ R on the repeating levels."""
        rate: Floats = self._sequence.rates[0]
        return read_only(rate)


class FiniteSolution(LevelSolution):
    def __init__(self, pi: Floats, sizes: tuple[int, ...], phases: int, diagnostics: Diagnostics) -> None:
        super().__init__(pi[: sum(sizes)], sizes, diagnostics)
        self._pi, self._values = pi, pi[sum(sizes) :].reshape(-1, phases)

    @property
    def pi(self) -> Floats:
        """The probability of each state, level after level."""
        return read_only(self._pi)

    @lazy
    def _distribution(self) -> Distribution:
        return FiniteDistribution(np.concatenate([self._head(), self._values.sum(axis=1)]))

    @property
    def levels(self) -> Distribution:
        return self._distribution

    @lazy
    def _closed(self) -> tuple[Floats, Floats]:
        values = padded(self._values, len(self._values) + 1)
        return values, tail_sums(values)

    def _repeating(self, levels: Floats) -> tuple[Floats, Floats]:
        index = np.minimum(levels, len(self._values)).astype(np.int64)
        return self._closed[0][index], self._closed[1][index]

    def _repeating_steps_through(self, chain: Floats, stationary: Floats) -> Floats:
        return ramaswami.horner(self._closed[1][1:], chain)
