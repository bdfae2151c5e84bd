"""What the slotted queues with classes share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from mam.arrays import Floats, read_only
from mam.laws.base import CountLaw
from mam.laws.classes import Classes
from mam.laws.counts import Bernoulli
from mam.laws.tables import class_process, count_law
from mam.lazy import lazy
from mam.queues.base import Queue
from mam.queues.result import Result

if TYPE_CHECKING:
    from mam.chains.distribution import Distribution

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

    def _with_traces(self) -> Self:
        """The same queue with a vanishing flow of every class that it lacks."""
        absent = self.classes.shares == 0
        classes = Classes.markov(self.classes.transition + _TRACE * absent) if absent.any() else self.classes
        return replace(
            self, arrivals=self.arrivals if self.arrivals.mean else Bernoulli(_TRACE), classes=classes
        )


@dataclass(frozen=True, eq=False, repr=False)
class SlottedResult(Result):
    """A class that never arrives has the delay that a very rare customer of that class would have."""

    _part_figures: ClassVar[tuple[str, ...]] = ("class_throughput", "class_mean_content", "class_mean_delay")
    _details: ClassVar[tuple[str, ...]] = ("class_names",)

    if TYPE_CHECKING:

        @property
        def content(self) -> Distribution: ...

    def _present_mean_content(self) -> Floats:
        """The mean content of each class that occurs."""
        raise NotImplementedError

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

    @lazy
    def mean_content(self) -> float:
        return self.content.mean()

    @property
    def mean_delay(self) -> float:
        return self.mean_content / self.throughput if self.throughput else self._traced.mean_delay

    @property
    def class_throughput(self) -> Floats:
        return read_only(self.throughput * np.asarray(self.model.classes.shares))

    @lazy
    def class_mean_content(self) -> Floats:
        means = np.zeros(self.model.classes.count)
        means[self.model._present] = self._present_mean_content()
        return read_only(means)

    @lazy
    def class_mean_delay(self) -> Floats:
        flowing = self.class_throughput > 0
        delays = np.zeros(len(flowing)) if flowing.all() else self._traced.class_mean_delay.copy()
        return read_only(np.divide(self.class_mean_content, self.class_throughput, out=delays, where=flowing))

    @lazy
    def _traced(self) -> "SlottedResult":
        traced: SlottedResult = self.model._with_traces().solve()
        return traced
