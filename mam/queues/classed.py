"""What the queues with classes share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from mam.arrays import Floats, Ints, read_only
from mam.laws.classes import Classes
from mam.lazy import lazy
from mam.queues.base import Queue
from mam.queues.facility import Customers
from mam.queues.result import QueueResult

TRACE = 1e-25


class ClassQueue(Queue):
    classes: Classes

    @lazy
    def _present(self) -> Ints:
        """The classes that occur in the long run. Only their states are phases of the chain."""
        return self.classes.shares.nonzero()[0]

    @lazy
    def _transition(self) -> Floats:
        """Among the hidden states that occur in the long run."""
        kept = self.classes._stationary.nonzero()[0]
        return self.classes._hidden[0].take(kept, 0).take(kept, 1)

    @lazy
    def _customers(self) -> Customers:
        labels, stationary = self.classes._hidden[1], self.classes._stationary
        kept = stationary > 0
        return Customers(self._transition, stationary[kept], (labels[kept, None] == self._present) * 1.0)

    @lazy
    def _shares(self) -> Floats:
        return self.classes.shares.take(self._present)

    @property
    def _never_switches(self) -> bool:
        """Whether the first customer's class is that of all. Each class must then be stable on its own."""
        transition = self._transition
        return bool(np.count_nonzero(transition) == np.count_nonzero(transition.diagonal()))

    def _each(self, value: Any) -> list[Any]:
        """For each class that occurs, from one value or from one a class."""
        return [value[k] if isinstance(value, tuple) else value for k in self._present]

    def _with_traces(self) -> Self:
        """The same queue with a vanishing flow of every class that it lacks."""
        transition, labels = self.classes._hidden
        absent = self.classes.shares[labels] == 0
        if not absent.any():
            return self
        traced = transition + TRACE * absent
        if not self.classes._has_memory:
            return replace(self, classes=Classes.markov(traced))
        return replace(self, classes=Classes(hidden=traced, emission=np.eye(self.classes.count)[labels]))


@dataclass(frozen=True, eq=False, repr=False)
class ClassResult(QueueResult, ABC):
    """A class that never arrives has the delay that a very rare customer of that class would have."""

    _part_figures: ClassVar[tuple[str, ...]] = (
        "class_throughput",
        "class_mean_content",
        "class_mean_delay",
        "utilisation",
    )
    _details: ClassVar[tuple[str, ...]] = ("class_names",)

    if TYPE_CHECKING:

        @property
        def throughput(self) -> float: ...

    @abstractmethod
    def _present_mean_content(self) -> Floats:
        """The mean content of each class that occurs."""

    @property
    def class_names(self) -> tuple[str, ...]:
        return tuple(self.model.classes.names)

    def _part_names(self) -> Sequence[str]:
        return self.class_names

    @property
    def _shares(self) -> Floats:
        """Of the admitted customers. They are the model's, unless classes never switch and lose unequally."""
        return self.model._shares

    @property
    def class_throughput(self) -> Floats:
        return self._for_all_classes(self.throughput * self._shares)

    @lazy
    def class_mean_content(self) -> Floats:
        return self._for_all_classes(self._present_mean_content())

    @lazy
    def class_mean_delay(self) -> Floats:
        return self._per_customer(self.class_mean_content, "class_mean_delay")

    def _for_all_classes(self, present: Floats) -> Floats:
        values = np.zeros(self.model.classes.count)
        values[self.model._present] = present
        return read_only(values)

    def _per_customer(self, counts: Floats, name: str) -> Floats:
        """Times from mean numbers by Little's law. `name` is the attribute that asks."""
        flowing = self.class_throughput > 0
        times = np.zeros(len(flowing)) if flowing.all() else getattr(self._traced, name).copy()
        return read_only(np.divide(counts, self.class_throughput, out=times, where=flowing))

    def _one_a_class(self, present: Sequence[Any], name: str) -> tuple[Any, ...]:
        known = dict(zip(self.model._present.tolist(), present, strict=False))
        return tuple(known.get(k) or getattr(self._traced, name)[k] for k in range(self.model.classes.count))

    @lazy
    def _traced(self) -> Self:
        traced: Self = self.model._with_traces().solve()
        return traced
