"""Delays in a queue that is served in runs from the front."""

import numpy as np

from mam import limits
from mam.arrays import Floats, padded, tail_sums
from mam.chains.filtered import convolved
from mam.chains.growing import GrowingTable, same_decay
from mam.chains.level_solutions import InfiniteSolution, LevelSolution
from mam.solvers.far import Geometric


def staying(solution: LevelSolution, ended: Floats, emptied: Floats, count: int) -> Floats:
    """The chance that 0 to `count` - 1 customers stay behind in a slot, by the next class to be served."""
    reach = len(ended)
    levels = solution._rows(count + reach)[0]
    result: Floats = np.sum([levels[k + 1 : k + 1 + count] @ ended[k] for k in range(reach)], axis=0)
    result[0] = np.einsum("ni,nij->j", levels[:reach], emptied) + levels[reach] @ ended[-1]
    return result


class RunDelays(GrowingTable):
    """The joint law of delay and class.

    Only those ahead matter to a customer, and all of them are there when it arrives. So its position falls by
    one run a slot, until the run at the front includes it. The customers who have more than d slots to go
    are, by Little's law, those present at a boundary who leave d slots later.
    """

    _first_count = 32

    def __init__(
        self,
        solution: LevelSolution,
        departures: tuple[Floats, Floats],
        distinct: Floats,
        arrivals: Floats,
        throughput: float,
        capacity: int | None,
    ) -> None:
        self._solution, self._departures, self._capacity = solution, departures, capacity
        self._distinct = distinct[: len(departures[0])]
        self._at_least, self._throughput = tail_sums(arrivals)[1:], throughput

    def _compute(self, count: int) -> tuple[Floats, Floats]:
        ended, emptied = self._departures
        reach, size, _ = ended.shape
        positions = min(reach * count, self._capacity or reach * count)
        limits.check_size(
            f"The distribution of delays up to {count:,} slots",
            in_blas=4.0 * count * positions * reach * (size**2 + 20),
            advice="Ask for a shorter delay",
        )
        left = staying(self._solution, ended, emptied, positions)
        joining = convolved(left, self._at_least[:positions, None, None] * np.eye(size), positions)
        present = self._solution._rows(positions + 1)[1][1:]
        # Side by side as [position, joining or present, head class].
        lines = padded(np.stack([joining, present], axis=1), positions + reach) / self._throughput
        positions = 1 + int(np.flatnonzero(lines.any(axis=(1, 2)))[-1])
        masses, leaving = np.zeros((count, size)), np.zeros((2, size))
        for delay in range(1, count + 1):
            leaving = np.einsum("pki,pij->kj", lines[:reach], self._distinct)
            masses[delay : delay + 1] = leaving[0]
            positions = min(positions - 1, reach * (count - delay))
            if positions <= 0:
                return masses, leaving[1] * (delay == count)
            flat, rows = lines.reshape(-1, size), 2 * positions
            lines = np.zeros((positions + reach, 2, size))
            for k in range(reach):
                moved = flat[2 * k + 2 : 2 * k + 2 + rows] @ ended[k]
                lines.reshape(-1, size)[: len(moved)] += moved
        return masses, leaving[1]

    def _ends_geometric(self, count: int, tail: Geometric) -> bool:
        if not isinstance(self._solution, InfiniteSolution):
            return False
        ended = self._departures[0]
        content = self._solution._sequence.table(2 * len(ended) * count).beyond
        if not isinstance(content, Geometric) or not content.tail.any():
            return False
        # A slot's run of k moves the geometric tail of the positions down by k.
        lost = -np.expm1(np.arange(1, len(ended) + 1) * content.log_decay) @ ended.sum(axis=2)
        return same_decay(tail, float(content.tail @ lost / content.tail.sum()))
