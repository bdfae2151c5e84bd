"""One shared first-come-first-served queue in front of one server a class."""

from dataclasses import dataclass

import numpy as np

from mam import limits, validate
from mam.arrays import Floats, padded, tail_sums
from mam.chains.distribution import Distribution
from mam.chains.level_chain import FiniteLevels
from mam.chains.level_solutions import LevelSolution
from mam.chains.levels import MG1Type
from mam.errors import TooLargeError, UnstableError
from mam.kernels import runs
from mam.lazy import lazy
from mam.queues.run_delays import RunDelays, staying
from mam.queues.slotted import SlottedQueue, SlottedResult
from mam.solvers.blocks import LevelBlocks
from mam.solvers.drift import Drift


@dataclass(frozen=True)
class GlobalFCFS(SlottedQueue):
    """In each slot the longest run of distinct classes at the front leaves, and then the arrivals join.

    With `capacity`, arrivals that would take the content above it are lost, and `classes` describes the
    admitted customers.

    Bruneel, Mélange, Steyaert, Claeys and Walraevens solve two special cases in "Impact of blocking when
    customers of different classes are accommodated in one common queue" and "Effect of global FCFS and
    relative load distribution in two-class queues with dedicated servers".
    """

    capacity: int | None = None
    name = "global-fcfs"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(capacity=validate.bound(self.capacity, "capacity", 1))

    @lazy
    def _runs(self) -> tuple[Floats, Floats, Floats]:
        """See `mam.kernels.runs.distinct_runs`."""
        count = len(self._transition)
        limits.CLASSES.check(count, "The model has {} classes", "Merge classes")
        limits.check_size(f"A model with {count} classes", floats=count * 2.0**count)
        return runs.distinct_runs(self._transition)

    @lazy
    def max_arrival_rate(self) -> float:
        """The mean run length in a queue that never empties."""
        ended = self._runs[0]
        return min(Drift.of(ended[::-1].copy(), len(ended)).down)

    @lazy
    def _departures(self) -> tuple[Floats, Floats]:
        """By number and by head class before and after: a run that others stay behind, and all leaving."""
        ended, _, emptied = self._runs
        if self.capacity is not None and self.capacity < len(ended):
            ended = np.concatenate([ended[: self.capacity - 1], emptied[self.capacity][None]])
        return ended, emptied[: len(ended)]

    def chain(self) -> MG1Type | FiniteLevels:
        """The level is the content, and the phase the class of the next customer to be served."""
        ended, emptied = self._departures
        arrivals = self.arrivals.probabilities.copy()
        if self.capacity is not None and self.capacity < len(arrivals):
            arrivals = np.append(arrivals[: self.capacity], arrivals[self.capacity :].sum())
        limits.check_size("The chain", floats=3.0 * len(arrivals) * ended.size)
        jumps, low = runs.slot_blocks(ended, emptied, arrivals)
        chain = MG1Type._of(LevelBlocks.from_rows(jumps, len(ended), low, self._shares), "discrete")
        return chain if self.capacity is None else chain.truncate(self.capacity)

    def solve(self) -> "GlobalFCFSResult":
        try:
            solution = self.chain().solve()
        except (UnstableError, TooLargeError):
            if self.capacity is None:
                self._check_stable()
            raise
        return GlobalFCFSResult(self, solution.diagnostics, solution)


@dataclass(frozen=True, eq=False, repr=False)
class GlobalFCFSResult(SlottedResult):
    model: GlobalFCFS
    _solution: LevelSolution

    @property
    def content(self) -> Distribution:
        """The number of customers at a slot boundary, with those about to be served."""
        return self._solution.levels

    def _present_mean_content(self) -> Floats:
        # The customer in position n has the class that comes n - 1 steps after the head's.
        return self._solution._steps_through(self.model._transition, self.model._shares)

    @lazy
    def mean_content(self) -> float:
        return self.content.mean()

    def _present_delays(self) -> tuple[Distribution, list[Distribution]]:
        model = self.model
        arrivals = model.arrivals.probabilities
        return self._delays_from(
            RunDelays(
                self._solution, model._departures, model._runs[1], arrivals, self.throughput, model.capacity
            )
        )

    @lazy
    def _flows(self) -> tuple[float, float]:
        """The mean numbers admitted and lost in a slot, each as a sum of its own."""
        capacity = self.model.capacity
        if capacity is None:
            return self.model.arrivals.mean, 0.0
        by_room = staying(self._solution, *self.model._departures, capacity).sum(axis=1)[::-1]
        at_least = np.append(tail_sums(self.model.arrivals.probabilities)[1:], 0.0)
        admitted = np.cumsum(padded(at_least, capacity))
        return float(by_room @ admitted), float(by_room @ padded(tail_sums(at_least)[1:], capacity))

    @property
    def throughput(self) -> float:
        return self._flows[0]

    @property
    def loss_probability(self) -> float:
        """The share of arrivals that find no room."""
        admitted, lost = self._flows
        return lost / (admitted + lost) if lost else 0.0
