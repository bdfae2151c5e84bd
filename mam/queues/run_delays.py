"""Delays in a queue that is served in runs from the front."""

from abc import abstractmethod

import numpy as np

from mam import limits
from mam.arrays import Floats, padded, tail_sums
from mam.chains.filtered import convolved
from mam.chains.growing import GrowingTable, same_decay
from mam.chains.level_solutions import InfiniteSolution, LevelSolution
from mam.solvers.far import Geometric


class RunDelays(GrowingTable):
    """The joint law of the class, and of the boundaries up to the one at which a customer enters service.

    Only those ahead matter to a customer, and all of them are there when it arrives. So its position falls by
    one run a slot, until the run at the front includes it. The customers who have more than d slots to go
    are, by Little's law, those present at a boundary who enter service d slots later.

    `ended[k, state, next state]` is a slot whose run has k customers. `reached[p, state, class]` is the chance
    that the run includes the customer with p ahead, by its class.
    """

    _first_count = 32

    def __init__(
        self, solution: LevelSolution, ended: Floats, reached: Floats, throughput: float, capacity: int | None
    ) -> None:
        self._solution, self._ended, self._reached = solution, ended, reached
        self._throughput, self._capacity = throughput, capacity

    @abstractmethod
    def _lines(self, positions: int) -> tuple[Floats, Floats]:
        """By the number waiting ahead and the state: the customers who join in a slot, and those present."""

    @abstractmethod
    def _far_line(self, content: Geometric) -> Floats:
        """The weights of the states far back in the line."""

    def _compute(self, count: int) -> tuple[Floats, Floats]:
        reach, size, classes = self._reached.shape
        positions = min(reach * count, self._capacity or reach * count)
        limits.check_size(
            f"The distribution of delays up to {count:,} slots",
            in_blas=4.0 * count * positions * reach * (size**2 + 20),
            advice="Ask for a shorter delay",
        )
        runs = [(k, block) for k, block in enumerate(self._ended) if block.any()]
        # Side by side as [position, joining or present, state].
        lines = padded(np.stack(self._lines(positions), axis=1), positions + reach) / self._throughput
        positions = 1 + int(np.flatnonzero(lines.any(axis=(1, 2)))[-1])
        masses, leaving = np.zeros((count, classes)), np.zeros((2, classes))
        for delay in range(1, count + 1):
            leaving = np.einsum("pki,pij->kj", lines[:reach], self._reached)
            masses[delay : delay + 1] = leaving[0]
            positions = min(positions - runs[0][0], reach * (count - delay))
            if positions <= 0:
                return masses, leaving[1] * (delay == count)
            flat, rows = lines.reshape(-1, size), 2 * positions
            lines = np.zeros((positions + reach, 2, size))
            for k, block in runs:
                moved = flat[2 * k : 2 * k + rows] @ block
                lines.reshape(-1, size)[: len(moved)] += moved
        return masses, leaving[1]

    def _ends_geometric(self, count: int, tail: Geometric) -> bool:
        if not isinstance(self._solution, InfiniteSolution):
            return False
        content = self._solution._sequence.table(2 * len(self._reached) * count).beyond
        if not isinstance(content, Geometric) or not content.tail.any():
            return False
        # A slot's run of k moves the geometric tail of the positions down by k.
        lost = -np.expm1(np.arange(len(self._ended)) * content.log_decay) @ self._ended.sum(axis=2)
        line = self._far_line(content)
        return same_decay(tail, float(line @ lost / line.sum()))


def staying(solution: LevelSolution, ended: Floats, emptied: Floats, count: int) -> Floats:
    """The chance that 0 to `count` - 1 customers stay behind in a slot, by the next class to be served."""
    reach = len(ended)
    levels = solution._rows(count + reach)[0]
    result: Floats = np.sum([levels[k + 1 : k + 1 + count] @ ended[k] for k in range(reach)], axis=0)
    result[0] = np.einsum("ni,nij->j", levels[:reach], emptied) + levels[reach] @ ended[-1]
    return result


class DistinctRuns(RunDelays):
    """For runs of distinct classes that each take one slot."""

    def __init__(
        self,
        solution: LevelSolution,
        departures: tuple[Floats, Floats],
        distinct: Floats,
        arrivals: Floats,
        throughput: float,
        capacity: int | None,
    ) -> None:
        ended = departures[0]
        super().__init__(
            solution, np.concatenate([0 * ended[:1], ended]), distinct[: len(ended)], throughput, capacity
        )
        self._departures, self._at_least = departures, tail_sums(arrivals)[1:]

    def _lines(self, positions: int) -> tuple[Floats, Floats]:
        left = staying(self._solution, *self._departures, positions)
        joining = convolved(left, self._at_least[:positions, None, None] * np.eye(left.shape[1]), positions)
        return joining, self._solution._rows(positions + 1)[1][1:]

    def _far_line(self, content: Geometric) -> Floats:
        return content.tail
