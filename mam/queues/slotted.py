"""What the slotted queues share."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from mam.arrays import Floats
from mam.chains.distribution import Distribution
from mam.chains.growing import GrowingTable, TableDistribution
from mam.laws.base import CountLaw
from mam.laws.classes import Classes, class_process
from mam.laws.counts import Bernoulli
from mam.laws.slot_arrivals import SlotProcess, slot_arrivals, slot_matrices
from mam.lazy import lazy
from mam.queues.classed import TRACE, ClassQueue, ClassResult


@dataclass(frozen=True)
class SlottedQueue(ClassQueue):
    arrivals: CountLaw | SlotProcess
    classes: Classes

    def __post_init__(self) -> None:
        self._set(
            arrivals=slot_arrivals(self.arrivals, "arrivals"), classes=class_process(self.classes, "classes")
        )

    @property
    def _arrival_rate(self) -> float:
        return self.arrivals.mean

    @lazy
    def _batches(self) -> tuple[Floats, Floats]:
        """See `slot_matrices`."""
        return slot_matrices(self.arrivals)

    def _with_traces(self) -> Self:
        traced = super()._with_traces()
        return traced if self.arrivals.mean else replace(traced, arrivals=Bernoulli(TRACE))


@dataclass(frozen=True, eq=False, repr=False)
class SlottedResult(ClassResult):
    _distributions: ClassVar[tuple[str, ...]] = ("content", "delay", "class_delay")

    if TYPE_CHECKING:

        @property
        def mean_content(self) -> float: ...

    @abstractmethod
    def _present_delays(self) -> tuple[Distribution, list[Distribution]]:
        """The delay of any customer, and that of each class that occurs."""

    @property
    def throughput(self) -> float:
        return float(self.model.arrivals.mean)

    @property
    def loss_probability(self) -> float:
        return 0.0

    @property
    def mean_delay(self) -> float:
        return self.mean_content / self.throughput if self.throughput else self._traced.mean_delay

    @property
    def utilisation(self) -> Floats:
        """The share of slots in which a server of each class works."""
        return self.class_throughput

    @property
    def delay(self) -> Distribution:
        """The number of slot boundaries at which an admitted customer is present."""
        return self._delays[0] if self.throughput else self._traced.delay

    @lazy
    def class_delay(self) -> tuple[Distribution, ...]:
        return self._one_a_class(self._delays[1] if self.throughput else [], "class_delay")

    @lazy
    def _delays(self) -> tuple[Distribution, list[Distribution]]:
        return self._present_delays()

    def _delays_from(self, joint: GrowingTable) -> tuple[Distribution, list[Distribution]]:
        shares = self._shares
        means = (self.class_mean_content[self.model._present] / (self.throughput * shares)).tolist()
        by_class: list[Distribution] = [*map(partial(TableDistribution, joint), np.diag(1 / shares), means)]
        return TableDistribution(joint, np.ones(len(shares)), self.mean_delay), by_class
