"""One slotted server whose service time depends on a customer's class and on that of the one before."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mam.arrays import Floats, matrix_powers, padded, read_only, tail_sums
from mam.chains.distribution import Distribution
from mam.chains.filtered import Filtered, convolved
from mam.chains.growing import TableDistribution
from mam.chains.level_solutions import InfiniteSolution
from mam.chains.levels import MG1Type
from mam.errors import under_key
from mam.laws import compound
from mam.laws.base import CountLaw
from mam.laws.services import ServiceTimes
from mam.lazy import lazy
from mam.queues.slotted import SlottedQueue, SlottedResult
from mam.queues.workload import Workload
from mam.solvers.blocks import LevelBlocks
from mam.solvers.infinite import solve_infinite


@dataclass(frozen=True)
class OrderDependent(SlottedQueue):
    """`service` is {"same": law, "switch": law}, or {"matrix": laws} with [i][j] for class j after class i.

    Réveil, Claeys, Maertens, Walraevens and Bruneel solve two classes with `same` = 1 in "Analysis of a FCFS
    queue with two types of customers and order-dependent service times".
    """

    service: ServiceTimes | Mapping[str, Any]
    name = "order-dependent"

    def __post_init__(self) -> None:
        super().__post_init__()
        with under_key("service"):
            self._set(service=ServiceTimes.of(self.service, self.classes.count))

    def _law(self, before: int, own: int) -> CountLaw:
        assert isinstance(self.service, ServiceTimes)
        return self.service.law(before, own)

    @lazy
    def _services(self) -> compound.Services:
        parts: dict[CountLaw, Floats] = {}
        for i, j in np.argwhere(self._transition):
            law = self._law(self._present[i], self._present[j])
            parts.setdefault(law, 0 * self._transition)[i, j] = self._transition[i, j]
        return list(parts.items())

    @lazy
    def _mean_work(self) -> Floats:
        """[i, j]: the chance of class j after class i, times its mean service time."""
        return np.sum([law.mean * transition for law, transition in self._services], axis=0)

    @property
    def max_arrival_rate(self) -> float:
        """One over the mean service time."""
        after = self._mean_work.sum(axis=1)
        return 1 / float(after.max() if self._never_switches else self._shares @ after)

    @lazy
    def _during_service(self) -> tuple[Floats, Floats]:
        """[arrivals, class before, class served]: chances for a whole service, and expected slots in one."""
        whole: Floats = np.zeros((3, *self._transition.shape))
        slots = whole
        for law, transition in self._services:
            during, started = compound.arrivals_during(law, self.arrivals.probabilities)
            whole = compound.added(whole, np.multiply.outer(during, transition))
            slots = compound.added(slots, np.multiply.outer(started, transition))
        return whole, slots

    @lazy
    def _opening(self) -> tuple[Floats, float]:
        """The law of those who arrive behind the first customer of a busy period, and the chance of a batch."""
        batches = self.arrivals.probabilities[1:]
        chance = float(batches.sum())
        return batches / chance if chance else np.ones(1), chance

    def chain(self) -> MG1Type:
        """The chain at departures: the content left behind, and as phase the class just served."""
        whole, behind = self._during_service[0], self._opening[0]
        first = convolved(behind[:, None], whole.reshape(len(whole), 1, -1), len(whole) + len(behind))
        low = compound.trimmed(first.reshape(-1, *whole.shape[1:]))
        return MG1Type._of(LevelBlocks.from_rows(whole, 1, low, self._shares), "discrete")

    def solve(self) -> "OrderDependentResult":
        self._check_stable("Lower the arrival rate, or shorten the services.")
        solution = self.chain().solve()
        return OrderDependentResult(self, solution.diagnostics, solution)


@dataclass(frozen=True, eq=False, repr=False)
class OrderDependentResult(SlottedResult):
    model: OrderDependent
    _solution: InfiniteSolution

    _figures = (*SlottedResult._figures, "mean_wait")
    _part_figures = (
        "class_throughput",
        "class_mean_content",
        "class_mean_delay",
        "class_mean_wait",
        "utilisation",
    )
    _distributions = ("content", "departure_content", "delay", "class_delay")

    @property
    def departure_content(self) -> Distribution:
        """The number of customers that a departure leaves behind."""
        return self._solution.levels

    @lazy
    def content(self) -> Distribution:
        """The number of customers at a slot boundary: those at the start of the service, and arrivals since."""
        model, empty = self.model, self._solution.level(0)
        behind, chance = model._opening
        slots = self.throughput * model._during_service[1].sum(axis=2, keepdims=True)
        added = np.concatenate([0 * slots[:1], slots])  # One more for the customer in service.
        extra = convolved(np.outer(behind, empty), added, len(behind) + len(added))
        extra[0] = empty.sum() * self.throughput / chance if chance else 1.0
        return TableDistribution(Filtered(self._solution._sequence, added, extra), np.ones(1))

    @property
    def mean_content(self) -> float:
        return float(self.class_mean_content.sum())

    @lazy
    def _waiting(self) -> Floats:
        """The mean number of each class that waits. The kth in line is k class steps from the one served."""
        model, sequence, empty = self.model, self._solution._sequence, self._solution.level(0)
        slots, behind = model._during_service[1], model._opening[0]
        powers = matrix_powers(model._transition, max(len(slots), len(behind)) + 1)
        # [class before, class k, class c]: the sum of the steps 0 to n - 1 from k to c, for n waiting at the start.
        at_start = sequence.steps_through(model._transition, model._shares)
        at_start = at_start + np.multiply.outer(
            empty, np.tensordot(padded(tail_sums(behind)[1:], len(powers)), powers, 1)
        )
        started = sequence.total + empty
        later = np.einsum("bj,bjc->c", started @ tail_sums(slots)[1:], powers[1 : len(slots)])
        shifted = np.einsum("bij,bjk->ik", slots, powers[1 : len(slots) + 1])
        return self.throughput * (later + np.einsum("ik,ikc->c", shifted, at_start))

    @lazy
    def _serving(self) -> Floats:
        return self.throughput * (self.model._shares @ self.model._mean_work)

    def _present_mean_content(self) -> Floats:
        return self._waiting + self._serving

    @property
    def utilisation(self) -> Floats:
        """The share of slots in which the server works for each class."""
        return self._for_all_classes(self._serving)

    @property
    def mean_wait(self) -> float:
        """The mean delay less the mean service time."""
        return float(self._waiting.sum() / self.throughput) if self.throughput else 0.0

    @lazy
    def class_mean_wait(self) -> Floats:
        if not self.throughput:
            return read_only(np.zeros(self.model.classes.count))
        return self._per_customer(self._for_all_classes(self._waiting), "class_mean_wait")

    def _present_delays(self) -> tuple[Distribution, list[Distribution]]:
        model = self.model
        workload = Workload(model.arrivals, model._services, model._shares)
        # One slot of work is gone once the slot's arrivals, and all who come meanwhile, have left.
        chances = model.arrivals.probabilities
        passage = np.tensordot(chances, matrix_powers(self._solution.G, len(chances)), 1)
        chain = workload.chain()
        solution = InfiniteSolution(chain, solve_infinite(chain._blocks, ladder=passage[None]))
        return self._delays_from(workload.delays(solution))
