"""What the slotted queues with classes share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from mam.arrays import Floats, read_only
from mam.chains.distribution import Distribution
from mam.chains.growing import GrowingTable, TableDistribution
from mam.laws.base import CountLaw
from mam.laws.classes import Classes
from mam.laws.counts import Bernoulli
from mam.laws.tables import class_process, count_law
from mam.lazy import lazy
from mam.queues.base import Queue
from mam.queues.result import Result

_TRACE = 1e-25


@dataclass(frozen=True)
class SlottedQueue(Queue):
    arrivals: CountLaw
    classes: Classes

    def __post_init__(self) -> None:
        self._set(
            arrivals=count_law(self.arrivals, "arrivals"), classes=class_process(self.classes, "classes")
        )

    @property
    def _arrival_rate(self) -> float:
        return self.arrivals.mean

    @lazy
    def _present(self) -> Any:
        """The classes that occur in the long run. Only they are phases of the chain."""
        return self.classes.shares.nonzero()[0]

    @lazy
    def _transition(self) -> Floats:
        return self.classes.transition.take(self._present, 0).take(self._present, 1)

    @lazy
    def _shares(self) -> Floats:
        return self.classes.shares.take(self._present)

    @property
    def _never_switches(self) -> bool:
        """Whether the first customer's class is that of all. Each class must then be stable on its own."""
        return np.count_nonzero(self._transition) == np.count_nonzero(self._transition.diagonal())

    def _with_traces(self) -> Self:
        """The same queue with a vanishing flow of every class that it lacks."""
        absent = self.classes.shares == 0
        classes = Classes.markov(self.classes.transition + _TRACE * absent) if absent.any() else self.classes
        return replace(
            self, arrivals=self.arrivals if self.arrivals.mean else Bernoulli(_TRACE), classes=classes
        )


@dataclass(frozen=True, eq=False, repr=False)
class SlottedResult(Result, ABC):
    """A class that never arrives has the delay that a very rare customer of that class would have."""

    _part_figures: ClassVar[tuple[str, ...]] = (
        "class_throughput",
        "class_mean_content",
        "class_mean_delay",
        "utilisation",
    )
    _distributions: ClassVar[tuple[str, ...]] = ("content", "delay", "class_delay")
    _details: ClassVar[tuple[str, ...]] = ("class_names",)

    if TYPE_CHECKING:

        @property
        def mean_content(self) -> float: ...

    @abstractmethod
    def _present_mean_content(self) -> Floats:
        """The mean content of each class that occurs."""

    @abstractmethod
    def _present_delays(self) -> tuple[Distribution, list[Distribution]]:
        """The delay of any customer, and that of each class that occurs."""

    @property
    def class_names(self) -> tuple[str, ...]:
        return tuple(self.model.classes.names)

    def _part_names(self) -> Sequence[str]:
        return self.class_names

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
    def class_throughput(self) -> Floats:
        return read_only(self.throughput * np.asarray(self.model.classes.shares))

    @property
    def utilisation(self) -> Floats:
        """The share of slots in which each class's server works."""
        return self.class_throughput

    @lazy
    def class_mean_content(self) -> Floats:
        return self._for_all_classes(self._present_mean_content())

    @lazy
    def class_mean_delay(self) -> Floats:
        return self._per_customer(self.class_mean_content, "class_mean_delay")

    @property
    def delay(self) -> Distribution:
        """The number of slot boundaries at which an admitted customer is present."""
        return self._delays[0] if self.throughput else self._traced.delay

    @lazy
    def class_delay(self) -> tuple[Distribution, ...]:
        present = (
            dict(zip(self.model._present.tolist(), self._delays[1], strict=True)) if self.throughput else {}
        )
        return tuple(present.get(k) or self._traced.class_delay[k] for k in range(self.model.classes.count))

    @lazy
    def _delays(self) -> tuple[Distribution, list[Distribution]]:
        return self._present_delays()

    def _delays_from(self, joint: GrowingTable) -> tuple[Distribution, list[Distribution]]:
        shares = self.model._shares
        means = (self.class_mean_content[self.model._present] / (self.throughput * shares)).tolist()
        by_class: list[Distribution] = [*map(partial(TableDistribution, joint), np.diag(1 / shares), means)]
        return TableDistribution(joint, np.ones(len(shares)), self.mean_delay), by_class

    def _for_all_classes(self, present: Floats) -> Floats:
        values = np.zeros(self.model.classes.count)
        values[self.model._present] = present
        return read_only(values)

    def _per_customer(self, counts: Floats, name: str) -> Floats:
        """Times from mean numbers by Little's law. `name` is the attribute that asks."""
        flowing = self.class_throughput > 0
        times = np.zeros(len(flowing)) if flowing.all() else getattr(self._traced, name).copy()
        return read_only(np.divide(counts, self.class_throughput, out=times, where=flowing))

    @lazy
    def _traced(self) -> "SlottedResult":
        traced: SlottedResult = self.model._with_traces().solve()
        return traced
