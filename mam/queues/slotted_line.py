"""A facility in slotted time. In each slot customers are admitted, services go on, and the arrivals join."""

import numpy as np

from mam import limits
from mam.arrays import Floats, padded, tail_sums
from mam.chains.filtered import convolved
from mam.chains.level_solutions import LevelSolution
from mam.lazy import lazy
from mam.queues.facility import Facility
from mam.queues.run_delays import RunDelays
from mam.solvers.blocks import LevelBlocks
from mam.solvers.drift import Drift
from mam.solvers.far import Geometric


class SlottedLine:
    """The level is the content at a boundary. The phase is the facility's state before any admission there, and
    the phase of the arrivals. In the low levels, states with more in service than present are never entered.
    """

    def __init__(self, facility: Facility) -> None:
        self.facility, reach = facility, facility.servers
        self.states = np.union1d(facility.work.indices, facility.start.nonzero()[0])
        self.busy, size = facility.busy[self.states], len(self.states)
        limits.PHASES.check(
            size * reach, f"With {reach:,} servers and {size:,} states of theirs, a step has {{}} phases"
        )
        from scipy import sparse

        admitted = sparse.eye_array(len(facility.busy), format="csr")[self.states]
        work, stopped = facility.work[:, self.states], sparse.diags_array(1.0 * facility.blocked)
        heads = facility.upcoming @ facility.customers.labels * ~facility.blocked[:, None]
        # By the number k admitted: then the head is blocked; there were only k; the next one gets in too.
        self.ended, self._emptied = np.zeros((2, reach + 1, size, size))
        self.reached = np.zeros((reach + 1, size, heads.shape[1]))
        for k in range(reach + 1):
            self.ended[k], self._emptied[k] = (
                (admitted @ stopped @ work).toarray(),
                (admitted @ work).toarray(),
            )
            self.reached[k], admitted = admitted @ heads, admitted @ facility.admit

    def served(self, level: int) -> Floats:
        """[number that leaves, state, next state]. It is the same for all levels from the number of servers on."""
        waiting, counts = np.maximum(level - self.busy, 0)[:, None], np.arange(len(self.ended))[:, None, None]
        by_admitted = self.ended * (counts < waiting) + self._emptied * (counts == waiting)
        admitted, old, new = by_admitted.nonzero()
        result = np.zeros((level + 1, *by_admitted.shape[1:]))
        leaving = np.minimum(self.busy[old] + admitted - self.busy[new], level)
        np.add.at(result, (leaving, old, new), by_admitted[admitted, old, new])
        return result

    @lazy
    def saturated_throughput(self) -> float:
        reach = self.facility.servers
        return min(Drift.of(self.served(reach)[::-1].copy(), reach).down)

    def blocks(self, arrivals: Floats, stationary: Floats) -> LevelBlocks:
        reach, size = self.facility.servers, len(self.states) * len(stationary)
        limits.PHASES.check(
            size * reach, f"With {reach:,} servers and {size:,} phases a level, a step has {{}} phases"
        )
        targets = reach + len(arrivals) + 1
        limits.check_size(f"A chain with {size:,} phases", floats=3.0 * targets * (reach + 1) * size**2)
        rows = np.zeros((targets, reach + 1, size, size))
        for level in range(reach + 1):
            for leaving, block in enumerate(self.served(level)):
                rows[level - leaving :][: len(arrivals), level] += np.kron(block[None], arrivals)
        low = np.ascontiguousarray(rows[:, :reach]).reshape(targets, -1, size)
        start = np.kron(self.facility.start[self.states], stationary)
        return LevelBlocks.from_rows(rows[:, reach].copy(), reach, low, start)

    def levels(self, solution: LevelSolution, count: int) -> list[Floats]:
        """The first levels and their tails, as [level, state, phase of the arrivals]."""
        return [padded(part, count).reshape(count, len(self.states), -1) for part in solution._rows(count)]

    def staying(self, solution: LevelSolution, count: int) -> Floats:
        """As `levels`, between a slot's departures and its arrivals."""
        reach = self.facility.servers
        levels = self.levels(solution, count + reach)[0]
        result = np.zeros(levels.shape)
        for level in range(reach):
            result[: level + 1] += self.served(level)[::-1].transpose(0, 2, 1) @ levels[level]
        for leaving, block in enumerate(self.served(reach)):
            result[reach - leaving :][:count] += block.T @ levels[reach:]
        return result[:count]

    def mean_content(self, solution: LevelSolution, phases: int) -> Floats:
        count = self.facility.servers + 1
        levels, states = np.arange(count).repeat(len(self.states)), np.tile(self.states, count)
        return np.add(*self.facility.mean_numbers(solution, levels, states, phases))


class Admissions(RunDelays):
    """The joint law of the class, and of the number of boundaries up to the one at which service starts."""

    def __init__(
        self,
        line: SlottedLine,
        solution: LevelSolution,
        arrivals: Floats,
        throughput: float,
        capacity: int | None,
    ) -> None:
        super().__init__(solution, line.ended, line.reached[:-1], throughput, capacity)
        self._line, self._at_least = line, tail_sums(arrivals.sum(axis=2))[1:]

    def _lines(self, positions: int) -> tuple[Floats, Floats]:
        line, count = self._line, positions + self._line.facility.servers + 1
        left = line.staying(self._solution, count)
        joining = np.hstack(
            [convolved(own, self._at_least[:, :, None], count) for own in left.swapaxes(0, 1)]
        )
        joining[self._capacity or count :] = 0.0
        present = line.levels(self._solution, count + 1)[1][1:].sum(axis=2)
        ahead = np.arange(positions)[:, None] + line.busy
        return np.take_along_axis(joining, ahead, 0), np.take_along_axis(present, ahead, 0)

    def _far_line(self, content: Geometric) -> Floats:
        busy = self._line.busy
        return content.tail.reshape(len(busy), -1).sum(axis=1) * np.exp(content.log_decay * busy)
